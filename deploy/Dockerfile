# From the repository's root: docker build --file deploy/Dockerfile --tag streamdiv:0.1.0 .
FROM python:3.11-slim-bookworm AS base

# Compiled kernels are found only on the processor that they were compiled for, so name one instead of the builder's.
# "generic" runs anywhere. --build-arg CPU=x86-64-v3 lets the kernels use AVX2, and then needs it.
ARG CPU=generic
ENV NUMBA_CPU_NAME=$CPU \
    NUMBA_CPU_FEATURES="" \
    NUMBA_CACHE_DIR=/opt/streamdiv/kernels \
    PATH=/opt/streamdiv/bin:$PATH


FROM base AS build

# Such as --build-arg EXTRAS=registry,text
ARG EXTRAS=""
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY streamdiv streamdiv
RUN python -m venv /opt/streamdiv \
    && pip install --no-cache-dir --constraint constraints.txt ".${EXTRAS:+[$EXTRAS]}" \
    && python -I -c "from streamdiv.pool.core import warm_up; warm_up(everything=True)" \
    && chmod -R a+rX /opt/streamdiv


FROM base

COPY --from=build /opt/streamdiv /opt/streamdiv
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin streamdiv \
    && install --directory --owner streamdiv --group streamdiv /var/lib/streamdiv
USER 10001:10001

ENV STREAMDIV_LISTEN=0.0.0.0:8750 \
    STREAMDIV_STATE_DIR=/var/lib/streamdiv \
    HF_HOME=/var/lib/streamdiv/models
# The only place that is written to: run with --read-only.
VOLUME /var/lib/streamdiv
EXPOSE 8750
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "from http.client import HTTPConnection as C; c = C('127.0.0.1', 8750); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]

ENTRYPOINT ["streamdiv"]
CMD ["serve"]
