# Any Debian image whose python3 is 3.11 or later and has venv.
ARG BASE_IMAGE=python:3.11-slim-bookworm
FROM ${BASE_IMAGE}

# The controller compiles each model's solver for the processor that it runs on, so the compiler stays.
RUN apt-get update \
 && apt-get install --yes --no-install-recommends gcc libc6-dev \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 10001 --user-group --home-dir /tmp --no-create-home etmpc \
 && install --directory --owner etmpc --group etmpc /var/cache/etmpc \
 && python3 -m venv /opt/etmpc
ENV PATH=/opt/etmpc/bin:$PATH \
    PIP_NO_CACHE_DIR=1 \
    PYTHONUNBUFFERED=1 \
    OPENBLAS_NUM_THREADS=1 \
    ETMPC_CACHE_DIR=/var/cache/etmpc

# The dependencies have a layer of their own, so a change to the source downloads none of them again.
COPY pyproject.toml /src/
RUN python -c "import tomllib; print(*tomllib.load(open('/src/pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
  | pip install --requirement /dev/stdin

# A checkout made under a strict umask must still be readable by the container's user.
COPY . /src/
RUN pip install /src && chmod -R a+rX /opt/etmpc/lib/*/site-packages/etmpc && rm -r /src

USER 10001:10001
ENTRYPOINT ["etmpc"]
