// ns-3's own AODV as one node of a live mesh, in real time, on a Linux interface.
//
//     ns3_peer INTERFACE LINK_ADDRESS ADDRESS [ADDRESS_TO_PING]
//
// It answers pings and relays. It speaks the lab's log format: `ready` once, and `pong` for each
// answer to its own pings.

#include <ns3/aodv-helper.h>
#include <ns3/core-module.h>
#include <ns3/fd-net-device-helper.h>
#include <ns3/fd-net-device.h>
#include <ns3/internet-module.h>
#include <ns3/network-module.h>

#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <sys/socket.h>

#include <iostream>

using namespace ns3;

static const uint8_t ICMP = 1;

static int OpenInterface(const char* name) {
    sockaddr_ll where{};
    where.sll_family = AF_PACKET;
    where.sll_protocol = htons(ETH_P_ALL);
    where.sll_ifindex = if_nametoindex(name);
    int fd = socket(AF_PACKET, SOCK_RAW, where.sll_protocol);
    NS_ABORT_MSG_IF(fd < 0 || bind(fd, (sockaddr*)&where, sizeof where) < 0, "cannot open " << name);
    return fd;
}

// ns-3's ping application changes its name between releases, so this is a ping of our own.
static void Ping(Ptr<Socket> socket, Ipv4Address target, uint16_t number) {
    Icmpv4Echo echo;
    echo.SetSequenceNumber(number);
    echo.SetData(Create<Packet>(32));
    Icmpv4Header icmp;
    icmp.SetType(Icmpv4Header::ICMPV4_ECHO);
    icmp.EnableChecksum();
    Ptr<Packet> packet = Create<Packet>();
    packet->AddHeader(echo);
    packet->AddHeader(icmp);
    socket->SendTo(packet, 0, InetSocketAddress(target));
    Simulator::Schedule(MilliSeconds(100), &Ping, socket, target, number + 1);
}

static void Receive(Ptr<Socket> socket) {
    Ptr<Packet> packet = socket->Recv();
    Ipv4Header ip;
    Icmpv4Header icmp;
    Icmpv4Echo echo;
    packet->RemoveHeader(ip);
    packet->RemoveHeader(icmp);
    if (icmp.GetType() != Icmpv4Header::ICMPV4_ECHO_REPLY) return;
    packet->RemoveHeader(echo);
    std::cerr << R"({"event": "pong", "number": )" << echo.GetSequenceNumber() << "}\n";
}

static void Ready() { std::cerr << R"({"event": "ready"})" << "\n"; }

int main(int argc, char** argv) {
    NS_ABORT_MSG_IF(argc < 4, "usage: ns3_peer INTERFACE LINK_ADDRESS ADDRESS [ADDRESS_TO_PING]");
    GlobalValue::Bind("SimulatorImplementationType", StringValue("ns3::RealtimeSimulatorImpl"));
    GlobalValue::Bind("ChecksumEnabled", BooleanValue(true));

    Ptr<Node> node = CreateObject<Node>();
    Ptr<FdNetDevice> device = DynamicCast<FdNetDevice>(FdNetDeviceHelper().Install(node).Get(0));
    device->SetAddress(Mac48Address(argv[2]));
    device->SetFileDescriptor(OpenInterface(argv[1]));

    InternetStackHelper stack;
    stack.SetIpv6StackInstall(false);
    stack.SetRoutingHelper(AodvHelper());
    stack.Install(node);

    // With any longer mask, ns-3 takes only its subnet's broadcasts, not 255.255.255.255.
    Ptr<Ipv4> ip = node->GetObject<Ipv4>();
    uint32_t interface = ip->AddInterface(device);
    ip->AddAddress(interface, Ipv4InterfaceAddress(Ipv4Address(argv[3]), Ipv4Mask("0.0.0.0")));
    ip->SetUp(interface);

    if (argc > 4) {
        Ptr<Socket> socket = Socket::CreateSocket(node, Ipv4RawSocketFactory::GetTypeId());
        socket->SetAttribute("Protocol", UintegerValue(ICMP));
        socket->SetRecvCallback(MakeCallback(&Receive));
        Simulator::Schedule(MilliSeconds(100), &Ping, socket, Ipv4Address(argv[4]), 0);
    }

    Simulator::ScheduleNow(&Ready);
    Simulator::Stop(Minutes(2));
    Simulator::Run();
}
