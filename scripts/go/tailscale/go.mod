module kopi-docka/tools/tailscale

go 1.26.8

require tailscale.com v1.102.5
