FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/gridward \
 && /opt/gridward/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/gridward /opt/gridward
# Code for a generic CPU stays valid on whichever machine runs the image.
ENV PATH=/opt/gridward/bin:$PATH NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/home/gridward/kernels
RUN useradd --create-home --uid 10001 gridward
USER 10001
WORKDIR /home/gridward
RUN gridward compile
EXPOSE 50051
ENTRYPOINT ["gridward"]
CMD ["--help"]
