# Build from the repository's root.
FROM golang:1.26-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -o /caddy ./cmd/caddy

FROM alpine:3
RUN adduser -D caddy
COPY --from=build /caddy /usr/bin/caddy
USER caddy
CMD ["caddy", "run", "--config", "/etc/caddy/Caddyfile"]
