// Comforts on top of pages that work without them: live updates, dropping files, and the like.
"use strict";

const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const one = (selector, root = document) => root.querySelector(selector);
const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

// While parts of the page are marked data-live, fetch the page again and swap those parts.
// When the page's phase changes, as when a run ends, swap all of it.
async function keepLive() {
  for (let delay = 200; one("[data-live]"); delay = Math.min(1.5 * delay, 1000)) {
    await pause(delay);
    if (document.hidden) continue;
    const response = await fetch(location.href).catch(() => null);
    const text = response && response.status < 502 && (await response.text().catch(() => null));
    one("#offline").hidden = Boolean(text);
    if (!text) continue;
    if (!response.ok) return location.reload();
    const fresh = new DOMParser().parseFromString(text, "text/html");
    if (one("main", fresh).dataset.phase !== one("main").dataset.phase) {
      one("main").replaceWith(one("main", fresh));
      one("#announcer").textContent = document.title = fresh.title;
      prepare();
      continue;
    }
    for (const part of all("[data-live]")) {
      const next = fresh.getElementById(part.id);
      if (!next) part.removeAttribute("data-live");
      else if (!next.isEqualNode(part) && !part.contains(document.activeElement)) part.replaceWith(next);
    }
    traceBestValue();
  }
}

// Draw the best values that this page has seen.
const seen = [];
function traceBestValue() {
  const value = one("#progress")?.dataset.value;
  if (!value) return;
  if (seen.at(-1)?.value !== Number(value)) seen.push({ time: performance.now(), value: Number(value) });
  const now = performance.now() + 1000; // The newest value holds until the next look.
  if (seen.length < 2) return;
  const values = seen.map((point) => point.value);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const at = (time, level) =>
    `${(100 * (time - seen[0].time)) / (now - seen[0].time)},${(100 * (high - level)) / (high - low)}`;
  const steps = seen.map(({ time, value }, i) => `${at(time, value)} ${at(seen[i + 1]?.time ?? now, value)}`);
  one(".trace polyline").setAttribute("points", steps.join(" "));
  one("#trace").hidden = false;
}

function prepareCompare(form) {
  const update = () => {
    const count = all("[name=run]:checked").length;
    one("#compare-button").disabled = count !== 2;
    one("#compare-hint").textContent = ["Tick two runs", "Tick one more", ""][count] ?? "Tick only two";
  };
  form.addEventListener("change", update);
  addEventListener("pageshow", update);
  update();
}

function prepareDrop(zone) {
  const input = one("input", zone);
  const checkSize = () => {
    const megabytes = [...input.files].reduce((sum, file) => sum + file.size, 0) / 2 ** 20;
    const limit = Number(zone.dataset.maxMb);
    input.setCustomValidity(megabytes > limit ? `The limit is ${limit} MB.` : "");
  };
  input.addEventListener("change", checkSize);
  document.addEventListener("dragover", (event) => {
    event.preventDefault();
    zone.classList.add("over");
  });
  document.addEventListener("dragleave", () => zone.classList.remove("over"));
  document.addEventListener("drop", (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    input.files = event.dataTransfer.files;
    checkSize();
  });
}

// An element with data-when="NAME" and data-is="VALUE" shows while the field NAME has that value,
// or an option of that data-kind.
function showWhatApplies() {
  for (const part of all("[data-when]")) {
    const field = part.closest("form").elements[part.dataset.when];
    const chosen = field.selectedOptions?.[0]?.dataset.kind ?? field.value;
    part.hidden = chosen !== part.dataset.is;
  }
}

// The report is as tall as its content, and without the top that the page shows already.
function prepareReport(frame) {
  const fit = () => {
    const report = frame.contentDocument;
    if (report?.URL === "about:blank") return;
    one("#drawing").hidden = true;
    frame.classList.remove("loading");
    if (!report) return;
    one("header", report)?.remove();
    report.body.style.fontFamily = getComputedStyle(document.body).fontFamily;
    const resize = () => (frame.style.height = `${report.documentElement.offsetHeight + 2}px`);
    new frame.contentWindow.ResizeObserver(resize).observe(report.documentElement);
  };
  one("#drawing").hidden = false;
  frame.classList.add("loading");
  frame.addEventListener("load", fit);
  if (frame.contentDocument?.readyState === "complete") fit();
}

function prepare() {
  all("#compare").forEach(prepareCompare);
  all(".drop").forEach(prepareDrop);
  all("iframe").forEach(prepareReport);
  for (const time of all("time")) {
    const style = { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" };
    time.textContent = new Date(time.dateTime).toLocaleString("en-GB", style);
  }
  showWhatApplies();
  traceBestValue();
}

document.addEventListener("change", ({ target }) => {
  showWhatApplies();
  if (target.matches("[data-submits]")) target.form.requestSubmit();
});

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  if (form.ariaBusy === "true") return event.preventDefault();
  form.ariaBusy = "true";
  const button = event.submitter;
  if (button?.dataset.busy) [button.dataset.idle, button.textContent] = [button.textContent, button.dataset.busy];
});

addEventListener("pageshow", () => {
  all("form[aria-busy]").forEach((form) => (form.ariaBusy = null));
  all("[data-idle]").forEach((button) => (button.textContent = button.dataset.idle));
  showWhatApplies();
});

document.addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.target.matches("input, textarea, select") && one("[type=search]")) {
    event.preventDefault();
    one("[type=search]").focus();
  }
});

prepare();
keepLive();
