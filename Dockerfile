FROM python:3.11-slim AS build
# Code for a generic CPU stays valid on whichever machine runs the image.
ENV PATH=/opt/gridward/bin:$PATH NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/home/gridward/kernels
WORKDIR /source
COPY . .
# Numba trusts a cached kernel only if its source's time is unchanged, and layers keep whole seconds.
RUN python -m venv /opt/gridward \
 && pip install --no-cache-dir --no-compile -c constraints.txt '.[traces]' \
 && pip uninstall --yes pip setuptools \
 && cd /opt/gridward/lib/python3.11/site-packages \
 && find . -type d -name tests -prune -exec rm -rf {} + \
 && find gridward -name '*.py' -exec touch -d "@$(date +%s)" {} +
# Of the large libraries, only the modules that a study imports get their bytecode.
WORKDIR /scratch
RUN gridward compile \
 && gridward example two-area && gridward study two-area/study.yaml \
 && cd /opt/gridward/lib/python3.11/site-packages \
 && python -m compileall -q -x '^\./(fontTools|llvmlite|matplotlib|numba|numpy|PIL|pygments|scipy)/' .

FROM python:3.11-slim
RUN useradd --create-home --uid 10001 gridward
COPY --from=build /opt/gridward /opt/gridward
COPY --from=build --chown=10001 /home/gridward/kernels /home/gridward/kernels
ENV PATH=/opt/gridward/bin:$PATH NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/home/gridward/kernels
USER 10001
WORKDIR /home/gridward
EXPOSE 50051
ENTRYPOINT ["gridward"]
CMD ["--help"]
