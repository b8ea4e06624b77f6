"""What the daemon keeps in the kernel: routes, rules, neighbours, nftables rules and sysctls."""
