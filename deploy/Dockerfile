# From the root of the repository: docker build -f deploy/Dockerfile -t gridshare .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags '-s -w' -o /image/usr/bin/gridshare ./cmd/gridshare && \
    install -d -m 1777 /image/tmp && install -d -m 700 /state

# Mount /etc/gridshare and /etc/grid-security read-only, and a volume at /var/lib/gridshare.
FROM scratch
COPY --from=build /image/ /
COPY --from=build --chown=65532:65532 /state /var/lib/gridshare
USER 65532:65532
VOLUME /var/lib/gridshare
EXPOSE 8443
ENTRYPOINT ["/usr/bin/gridshare"]
CMD ["serve", "--config", "/etc/gridshare/gridshare.toml"]
