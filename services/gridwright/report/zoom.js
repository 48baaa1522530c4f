// Zooms and pans each drawing, and names the item under the pointer.
"use strict";
for (const figure of document.querySelectorAll("figure.zoom, figure[data-shapes]")) {
  const MAX_SCALE = 400, MAX_LABELS = 80, REACH_PIXELS = 12;
  const svg = figure.querySelector("svg");
  const [, , width, height] = svg.getAttribute("viewBox").split(" ").map(Number);
  // Each shape is its name, then x and y of each of its points.
  const shapes = JSON.parse(figure.dataset.shapes || "[]");
  const texts = [...svg.querySelectorAll("text")].map(text => [text, parseFloat(text.style.fontSize)]);
  const markers = [...svg.querySelectorAll("defs > path")].filter(path =>
    (path.getAttribute("d")?.match(/-?[\d.]+/g) ?? []).every(number => Math.abs(number) < 30));
  const add = (parent, tag, attributes) => {
    const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return element;
  };
  const highlight = add(svg, "path", {class: "highlight"});
  const labels = add(svg, "g", {class: "labels"});
  const tip = add(figure, "div", {class: "tip", hidden: ""});
  let left = 0, top = 0, scale = 1, grabbed = null;

  const place = event =>
    new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());

  const labelPoints = () => {
    labels.replaceChildren();
    const written = new Set(texts.map(([text]) => text.textContent));
    const visible = scale === 1 ? [] : shapes.filter(([, x, y, more]) => more === undefined &&
      x > left && x < left + width / scale && y > top && y < top + height / scale);
    for (const [name, x, y] of visible.length > MAX_LABELS ? [] : visible) {
      const line = name.split("\n")[0];
      if (written.has(line)) continue;
      add(labels, "text", {x: x + 5 / scale, y: y - 5 / scale, "font-size": 8 / scale}).textContent = line;
    }
  };

  const show = () => {
    left = Math.min(Math.max(left, 0), width - width / scale);
    top = Math.min(Math.max(top, 0), height - height / scale);
    svg.setAttribute("viewBox", `${left} ${top} ${width / scale} ${height / scale}`);
    if (Number(svg.style.getPropertyValue("--shrink") || 1) !== 1 / scale) {
      svg.style.setProperty("--shrink", 1 / scale);
      for (const [text, size] of texts) text.style.fontSize = `${size / scale}px`;
      for (const marker of markers) marker.setAttribute("transform", `scale(${1 / scale})`);
    }
    figure.classList.toggle("zoomed", scale > 1);
    labelPoints();
  };

  const zoom = (factor, x = left + width / scale / 2, y = top + height / scale / 2) => {
    const next = Math.min(Math.max(scale * factor, 1), MAX_SCALE);
    [left, top, scale] = [x - (x - left) * scale / next, y - (y - top) * scale / next, next];
    show();
  };

  const distance = (shape, x, y) => {
    let least = Math.hypot(shape[1] - x, shape[2] - y);
    for (let i = 3; i < shape.length; i += 2) {
      const dx = shape[i] - shape[i - 2], dy = shape[i + 1] - shape[i - 1];
      const ax = x - shape[i - 2], ay = y - shape[i - 1];
      const share = Math.min(Math.max((ax * dx + ay * dy) / (dx * dx + dy * dy || 1), 0), 1);
      least = Math.min(least, Math.hypot(ax - share * dx, ay - share * dy));
    }
    return least;
  };

  const hide = () => {
    tip.hidden = true;
    highlight.removeAttribute("d");
  };

  const point = event => {
    const {x, y} = place(event), reach = REACH_PIXELS / svg.getScreenCTM().a;
    let nearest = null, least = reach;
    for (const shape of shapes) {
      // A point comes before the lines that meet there.
      const away = distance(shape, x, y) - (shape.length === 3 ? reach / 2 : 0);
      if (away <= least) [nearest, least] = [shape, away];
    }
    if (!nearest) return hide();
    const box = figure.getBoundingClientRect();
    highlight.setAttribute("d", `M${nearest.slice(1).join(" ")}h0`);
    highlight.classList.toggle("point", nearest.length === 3);
    tip.textContent = nearest[0];
    tip.hidden = false;
    tip.style.left = `${Math.max(Math.min(event.clientX - box.left + 14, box.width - tip.offsetWidth), 0)}px`;
    tip.style.top = `${event.clientY - box.top + 14}px`;
  };

  svg.addEventListener("pointerleave", hide);
  svg.addEventListener("pointermove", event => {
    if (!grabbed) return point(event);
    const {x, y} = place(event);
    [left, top] = [left + grabbed.x - x, top + grabbed.y - y];
    show();
  });
  svg.addEventListener("pointerdown", event => {
    point(event);
    if (scale === 1) return;
    grabbed = place(event);
    svg.setPointerCapture(event.pointerId);
  });
  svg.addEventListener("lostpointercapture", () => { grabbed = null; });
  if (!figure.classList.contains("zoom")) continue;

  svg.addEventListener("wheel", event => {
    if (scale === 1 && event.deltaY >= 0) return; // The page scrolls on.
    event.preventDefault();
    const {x, y} = place(event);
    zoom(Math.exp(-Math.sign(event.deltaY) * Math.min(Math.abs(event.deltaY), 120) / 400), x, y);
  }, {passive: false});
  svg.addEventListener("dblclick", event => zoom(2, place(event).x, place(event).y));
  addEventListener("beforeprint", () => zoom(0));
  const tools = add(figure, "div", {class: "tools"});
  for (const [sign, label, factor] of [["+", "Zoom in", 2], ["\u2212", "Zoom out", 0.5], ["Reset", "Show all", 0]]) {
    const button = add(tools, "button", {type: "button", title: label, "aria-label": label});
    button.textContent = sign;
    button.addEventListener("click", () => zoom(factor));
  }
}
