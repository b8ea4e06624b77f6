$ns_ at 0.0 "$g(0) start"; # SUMO-ID: car
$ns_ at 0.0 "$g(0) stop"; # SUMO-ID: car
$ns_ at 2.0 "$g(1) start"; # SUMO-ID: bus
$ns_ at 10.0 "$g(1) stop"; # SUMO-ID: bus
