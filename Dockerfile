FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/trueup \
    && /opt/trueup/bin/pip install --no-cache-dir --constraint requirements.lock .

FROM python:3.11-slim
# A new named volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --create-home trueup \
    && install -d -o trueup -g trueup /var/lib/trueup /var/cache/trueup
COPY --from=build /opt/trueup /opt/trueup
ENV PATH=/opt/trueup/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/var/cache/trueup \
    TRUEUP_DATA_DIR=/var/lib/trueup
USER 10001
WORKDIR /home/trueup
ENTRYPOINT ["trueup"]
CMD ["worker"]
