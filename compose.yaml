# Runs kopi-docka from its image. docs/reference/container.md explains each line.
name: kopi-docka
services:
  kopi-docka:
    image: kopi-docka
    pull_policy: never
    restart: unless-stopped
    stop_grace_period: 5m
    pid: host
    network_mode: host
    cap_add: [SYS_ADMIN, SYS_PTRACE]
    security_opt: [apparmor=unconfined, label=disable]
    environment:
      KOPI_DOCKA_SCHEDULE: "02:00"
    volumes:
      - /var/run/docker.sock:/var/run/docker.sock
      - /run/kopi-docka:/run/kopi-docka
      - /etc/kopi-docka:/etc/kopi-docka
      - /var/lib/kopi-docka:/var/lib/kopi-docka
      # Your data and your backups, each at the host's own path.
      - /var/lib/docker:/var/lib/docker:rslave
      - /srv:/srv:rslave
      - /opt:/opt:rslave
      - /home:/home:rslave
      - /mnt:/mnt:rslave
      - /backup:/backup
  # The web page: "docker compose --profile web up --detach". See docs/reference/web.md.
  web:
    extends: kopi-docka
    profiles: [web]
    command: web
    environment:
      KOPI_DOCKA_WEB_LISTEN: 127.0.0.1:8790
