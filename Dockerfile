FROM python:3.12-slim
RUN apt-get update && apt-get install -y --no-install-recommends libasound2 && rm -rf /var/lib/apt/lists/*
COPY . /src
RUN pip install --no-cache-dir /src && useradd --create-home msnet
USER msnet
ENTRYPOINT ["msnet"]
CMD ["run"]
