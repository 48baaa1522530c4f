# From the repository's root: docker build --file deploy/Dockerfile --tag gridwright:0.2.0 .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
RUN python -m venv /opt/gridwright
COPY requirements/image.lock requirements/
RUN /opt/gridwright/bin/pip install --no-cache-dir --require-hashes --no-deps --requirement requirements/image.lock
COPY README.md pyproject.toml ./
COPY services services
COPY plugins plugins
RUN /opt/gridwright/bin/pip install --no-cache-dir --no-deps --no-build-isolation .

FROM python:3.11-slim-bookworm
# The reader of road maps needs libexpat, which its wheel does not bring.
RUN apt-get update && apt-get install --yes --no-install-recommends libexpat1 && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/gridwright /opt/gridwright
RUN useradd --uid 10001 --create-home --home-dir /var/cache/gridwright gridwright
ENV PATH=/opt/gridwright/bin:$PATH GRIDWRIGHT_CACHE_DIR=/var/cache/gridwright
# Kernels are cached by processor, so the image fixes one. x86-64-v3 uses AVX2, where all have it.
ARG CPU_NAME=generic
ENV NUMBA_CPU_NAME=$CPU_NAME NUMBA_CPU_FEATURES=""
USER 10001
RUN gridwright warm
ENTRYPOINT ["gridwright"]
