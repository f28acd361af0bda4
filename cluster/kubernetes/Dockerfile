# The image of the scheduler and the workers. Build it from the project's root, at the client's commit and Python.
ARG PYTHON=3.12
FROM python:${PYTHON}-slim

COPY pyproject.toml README.md LICENSE /source/
COPY svito_dist /source/svito_dist
RUN pip install --no-cache-dir "/source[s3]" && useradd --create-home --uid 1000 svito

ENV OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    MALLOC_TRIM_THRESHOLD_=134217728 \
    MALLOC_MMAP_THRESHOLD_=33554432 \
    DASK_DISTRIBUTED__WORKER__MEMORY__TARGET=False \
    DASK_DISTRIBUTED__WORKER__MEMORY__SPILL=False \
    DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False
USER 1000
WORKDIR /home/svito
