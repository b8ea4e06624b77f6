"""Small traces in the shapes in which each program writes them."""

# ns-2's own scenario files name their oracle first, and may give the first places last.
NS2_SCENE = """set god_ [God instance]
$ns_ at 9.000000000000 "$node_(1) setdest 20.000000000000 80.000000000000 7.500000000000"
$ns_ at 2.000000000000 "$node_(0) setdest 130.000000000000 60.000000000000 10.000000000000"
$god_ set-dist 0 1 1
$node_(1) set Z_ 0.000000000000
$node_(1) set Y_ 5.250000000000
$node_(1) set X_ 61.000000000000
$node_(0) set Z_ 0.000000000000
$node_(0) set Y_ 20.000000000000
$node_(0) set X_ 100.000000000000
"""
# setdest writes twelve decimals, a pause as a move at speed 0, and hop counts for its oracle.
SETDEST = """#
# nodes: 2, pause: 2.00, max speed: 10.00, max x: 500.00, max y: 500.00
#
$node_(0) set X_ 0.000000000000
$node_(0) set Y_ 0.000000000000
$node_(0) set Z_ 0.000000000000
$node_(1) set X_ 30.000000000000
$node_(1) set Y_ 40.000000000000
$node_(1) set Z_ 0.000000000000
$god_ set-dist 0 1 1
$ns_ at 2.000000000000 "$node_(1) setdest 90.000000000000 120.000000000000 10.000000000000"
$ns_ at 7.000000000000 "$god_ set-dist 0 1 16777215"
$ns_ at 12.000000000000 "$node_(1) setdest 90.000000000000 120.000000000000 0.000000000000"
"""
# BonnMotion writes Java's doubles, node by node, with pauses as comments.
BONNMOTION = """$node_(0) set X_ 0.0
$node_(0) set Y_ 0.0
# $ns_ at 0.0 "$node_(0) setdest 0.0 0.0 0.0"
$node_(1) set X_ 30.0
$node_(1) set Y_ 40.0
$ns_ at 2.0 "$node_(1) setdest 90.0 1.2E2 10.0"
# $ns_ at 12.0 "$node_(1) setdest 90.0 120.0 0.0"
"""
# The same moves in its own format, without heights and with them.
WAYPOINTS = "0.0 0.0 0.0\n0.0 30.0 40.0 2.0 30.0 40.0 12.0 90.0 1.2E2 20.0 90.0 120.0\n"
WAYPOINTS_3D = "#3D\n0.0 0.0 0.0 5.0\n0.0 30.0 40.0 0.0 2.0 30.0 40.0 9.0 12.0 90.0 120.0 70.0\n"
# SUMO places a vehicle when it enters, and in each step sends it to where it then was. With a
# range of 100 m, only 2 can relay between 0 and 1.
SUMO = """$node_(0) set X_ 0.0
$node_(0) set Y_ -1.6
$node_(0) set Z_ 0
$ns_ at 0.0 "$node_(0) setdest 0.0 -1.6 0.00"
$node_(1) set X_ 160.0
$node_(1) set Y_ 1.6
$node_(1) set Z_ 0
$ns_ at 0.0 "$node_(1) setdest 160.0 1.6 0.00"
$ns_ at 1.0 "$node_(0) setdest 1.45 -1.6 1.44"
$ns_ at 1.0 "$node_(1) setdest 157.7 1.6 2.31"
$node_(2) set X_ 75.1
$node_(2) set Y_ -4.8
$node_(2) set Z_ 0
$ns_ at 1.0 "$node_(2) setdest 75.1 -4.8 0.00"
$ns_ at 2.0 "$node_(0) setdest 4.9 -1.6 3.45"
$ns_ at 2.0 "$node_(1) setdest 153.52 1.6 4.18"
$ns_ at 2.0 "$node_(2) setdest 77.2 -1.6 2.10"
$ns_ at 3.0 "$node_(0) setdest 10.03 -1.6 5.13"
$ns_ at 3.0 "$node_(1) setdest 147.6 1.6 5.92"
$ns_ at 3.0 "$node_(2) setdest 81.0 -1.6 3.80"
$ns_ at 4.0 "$node_(0) setdest 17.0 -1.6 6.97"
$ns_ at 4.0 "$node_(1) setdest 147.6 1.6 0.00"
"""
# In the order of SUMO's own names. A vehicle that is there to the end stops at 0.
ACTIVITY = """$ns_ at 1.0 "$g(2) start"; # SUMO-ID: bus
$ns_ at 4.0 "$g(2) stop"; # SUMO-ID: bus
$ns_ at 0.0 "$g(0) start"; # SUMO-ID: east.0
$ns_ at 0 "$g(0) stop"; # SUMO-ID: east.0
$ns_ at 0.0 "$g(1) start"; # SUMO-ID: west.0
$ns_ at 0 "$g(1) stop"; # SUMO-ID: west.0
"""
# Tcl that scripts have around their moves.
OTHER_TCL = [
    "set god_ [God instance]",
    "set node_(1) [$ns_ node]",
    "set val(nn) 50",
    "Antenna/OmniAntenna set X_ 0",
    "$node_(1) random-motion 0 ;# stay put",
    "$node_(1) color red",
    '$ns_ at 3.0 "$node_(1) label relay"',
    '$ns_ at 15.0 "$node_(1) reset";',
    "$ns_ initial_node_pos $node_(1) 20",
    "$ns_ attach-agent $node_(1) $udp_(1)",
    "$cbr_(1) set packetSize_ 512",
    '$ns_ at 4.5 "$cbr_(1) start"',
    '$ns_ at 7.0 "$god_ set-dist 0 1 2"',
    "set x [$node_(1) set X_]",
    'puts "Loading the scenario file..."',
    "for {set i 0} {$i < $val(nn)} {incr i} {",
    "}",
    '# $ns_ at 1.0 "$node_(1) setdest 1 2 3"',
]
