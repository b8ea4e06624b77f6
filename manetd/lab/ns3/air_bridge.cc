// Joins Ethernet ports by ns-3's 802.11g ad hoc model, in real time.
//
//     air_bridge --radios=PORT/MAC,... --control=UDP_PORT,... [--power=DBM] [--fading=M]
//                [--broadcast=MODE] [--seed=N]
//
// Each port leads to a host with that MAC address, and becomes a radio. A host gets only the frames
// that are addressed to it or to a group, and learns nothing of the fate of those that it sends.
//
// Standard input takes one command to a line, and its end ends the program. Radios count from 0.
//
//     loss FROM TO DB   Set the mean path loss in one direction. At first nobody hears anybody.
//     power RADIO 0|1   Say whether the radio's host has power.
//     report            Print "FRAMES AIRTIME CONTROL_AIRTIME LAG". The first three are totals, and
//                       the last is the worst lag behind real time since the previous report.

#include <algorithm>
#include <chrono>
#include <cstring>
#include <fstream>
#include <iostream>
#include <map>
#include <set>
#include <sstream>
#include <vector>

#include <ns3/core-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>
#include <ns3/propagation-module.h>
#include <ns3/wifi-module.h>

// Linux has macros with the names of ns-3's packet types, so its headers must come second.
#include <linux/if_packet.h>
#include <net/ethernet.h>
#include <net/if.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/resource.h>
#include <unistd.h>
#undef PACKET_OTHERHOST

using namespace ns3;

namespace {

constexpr double kUnheard = 1000;  // dB of path loss
constexpr int kNiceness = -19;
constexpr int kPortBufferBytes = 4 << 20;
constexpr int kFramesAtOnce = 64;    // from one port, so that a flood cannot starve the others
constexpr int kLongestSleepMs = 10;  // so that a stall shows as lag even while the air is idle
constexpr size_t kLargestFrame = ETH_HLEN + 2296;
constexpr size_t kIpv4Bytes = 20, kIpv6Bytes = 40;

struct Options {
  std::string radios, control, broadcast = "DsssRate1Mbps";
  double power = 16.0206, fading = 0;
  uint64_t seed = 1;
};

[[noreturn]] void Fail(const std::string& why) {
  std::cerr << why << std::endl;
  _exit(1);
}

std::vector<std::string> Split(const std::string& text, char separator) {
  std::vector<std::string> parts;
  std::istringstream stream(text);
  for (std::string part; std::getline(stream, part, separator);) parts.push_back(part);
  return parts;
}

// An Ethernet frame from a host, and what the radio needs to know of its headers.
struct HostFrame {
  uint8_t bytes[kLargestFrame];
  size_t size;

  uint16_t Word(size_t at) const { return at + 2 <= size ? bytes[at] << 8 | bytes[at + 1] : 0; }
  uint16_t Type() const { return Word(2 * ETH_ALEN); }

  Mac48Address Destination() const {
    Mac48Address address;
    address.CopyFrom(bytes);
    return address;
  }

  // The 802.11 user priority, as mac80211 chooses it in an IBSS: the top three bits of the DSCP,
  // except that frames to a group go as best effort. A priority that the host set outright
  // comes first. A veth does not carry it, so it is noted in the source address, in place of 0x02.
  uint8_t Priority() const {
    if (Destination().IsGroup()) return 0;
    if (bytes[ETH_ALEN] & 0x80) return bytes[ETH_ALEN] >> 4 & 7;
    if (Type() == ETH_P_IP) return Word(ETH_HLEN) >> 5 & 7;
    if (Type() == ETH_P_IPV6) return Word(ETH_HLEN) >> 9 & 7;
    return 0;
  }

  // The destination port, or 0 if the frame does not begin a UDP datagram.
  uint16_t UdpPort() const {
    const uint8_t* ip = bytes + ETH_HLEN;
    if (size < ETH_HLEN + kIpv4Bytes) return 0;
    if (Type() == ETH_P_IPV6 && ip[6] == IPPROTO_UDP) return Word(ETH_HLEN + kIpv6Bytes + 2);
    bool laterFragment = Word(ETH_HLEN + 6) & 0x1FFF;
    if (Type() != ETH_P_IP || ip[9] != IPPROTO_UDP || laterFragment) return 0;
    return Word(ETH_HLEN + (ip[0] & 15) * 4 + 2);
  }
};

int OpenPort(const std::string& name) {
  int port = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK, 0);
  const int yes = 1, bytes = kPortBufferBytes;
  setsockopt(port, SOL_PACKET, PACKET_IGNORE_OUTGOING, &yes, sizeof yes);
  if (setsockopt(port, SOL_SOCKET, SO_RCVBUFFORCE, &bytes, sizeof bytes) != 0)
    setsockopt(port, SOL_SOCKET, SO_RCVBUF, &bytes, sizeof bytes);
  sockaddr_ll where{};
  where.sll_family = AF_PACKET;
  where.sll_protocol = htons(ETH_P_ALL);
  where.sll_ifindex = if_nametoindex(name.c_str());
  if (!where.sll_ifindex || bind(port, reinterpret_cast<sockaddr*>(&where), sizeof where) != 0)
    Fail("cannot open " + name + ": " + strerror(errno));
  return port;
}

struct Radio {
  int port;
  Mac48Address host;  // On the air the radio goes by the address that ns-3 gave it.
  Ptr<WifiNetDevice> device;
  bool powered = true;
  uint64_t firstLivePacket = 0;  // Earlier ones were in its queue when it lost power.
  bool sentControl = false;      // An ACK or a CF-End counts with the frame before it.

  Mac48Address OnAir() const { return device->GetMac()->GetAddress(); }
  Ptr<MobilityModel> Place() const { return device->GetNode()->GetObject<MobilityModel>(); }
};

// The radios, the channel between them, and a count of what they transmit.
class Air {
 public:
  std::vector<Radio> radios;
  uint64_t frames = 0;
  Time airtime, controlAirtime;

  explicit Air(const Options& options) {
    for (const std::string& port : Split(options.control, ',')) controlPorts_.insert(stoi(port));
    std::vector<std::string> wanted = Split(options.radios, ',');
    NetDeviceContainer devices = Install(options, wanted.size());
    for (size_t number = 0; number < wanted.size(); number++) {
      std::vector<std::string> parts = Split(wanted[number], '/');
      auto device = DynamicCast<WifiNetDevice>(devices.Get(number));
      radios.push_back({OpenPort(parts.at(0)), Mac48Address(parts.at(1).c_str()), device});
      byHost_[radios.back().host] = byAir_[radios.back().OnAir()] = number;
      // Only the promiscuous callback is told the destination.
      device->SetPromiscReceiveCallback(MakeCallback(&Air::PassToHost, this));
      device->GetPhy()->TraceConnect("PhyTxPsduBegin", std::to_string(number),
                                     MakeCallback(&Air::Count, this));
    }
  }

  void SetLoss(size_t from, size_t to, double decibels) {
    losses_->SetLoss(radios.at(from).Place(), radios.at(to).Place(), decibels, false);
  }

  // Whoever takes the power also cuts the links. What is left to do is to forget the queue.
  void SetPower(size_t number, bool powered) {
    radios.at(number).powered = powered;
    radios.at(number).firstLivePacket = Packet().GetUid();
  }

  void TakeFromHost(const Radio& radio) {
    HostFrame frame;
    for (int taken = 0; taken < kFramesAtOnce; taken++) {
      ssize_t size = recv(radio.port, frame.bytes, sizeof frame.bytes, MSG_TRUNC);
      if (size < 0) return;
      frame.size = size;
      if (radio.powered && frame.size > ETH_HLEN && frame.size <= kLargestFrame) Send(radio, frame);
    }
  }

 private:
  Ptr<MatrixPropagationLossModel> losses_ = CreateObject<MatrixPropagationLossModel>();
  std::map<Mac48Address, size_t> byHost_, byAir_;
  std::set<uint16_t> controlPorts_;

  NetDeviceContainer Install(const Options& options, size_t count) {
    NodeContainer nodes;
    nodes.Create(count);
    MobilityHelper().Install(nodes);  // All stand on one spot, since losses come from outside.

    losses_->SetDefaultLoss(kUnheard);
    if (options.fading > 0) {
      auto fading = CreateObject<NakagamiPropagationLossModel>();
      for (const char* atDistance : {"m0", "m1", "m2"})
        fading->SetAttribute(atDistance, DoubleValue(options.fading));
      losses_->SetNext(fading);
    }
    auto channel = CreateObject<YansWifiChannel>();
    channel->SetPropagationLossModel(losses_);
    channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());

    YansWifiPhyHelper phy;
    phy.SetChannel(channel);
    phy.Set("TxPowerStart", DoubleValue(options.power));
    phy.Set("TxPowerEnd", DoubleValue(options.power));
    // By default ns-3 detects no preamble below -82 dBm, so that no link would ever be slow.
    phy.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel",  //
                                  "MinimumRssi", DoubleValue(-96), "Threshold", DoubleValue(0));
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac", "QosSupported", BooleanValue(true));
    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211g);
    wifi.SetRemoteStationManager("ns3::MinstrelWifiManager",  //
                                 "NonUnicastMode", StringValue(options.broadcast));
    return wifi.Install(phy, mac, nodes);
  }

  void Send(const Radio& radio, const HostFrame& frame) {
    auto packet = Create<Packet>(frame.bytes + ETH_HLEN, frame.size - ETH_HLEN);
    SocketPriorityTag priority;
    priority.SetPriority(frame.Priority());
    packet->AddPacketTag(priority);
    if (controlPorts_.count(frame.UdpPort())) packet->AddPacketTag(FlowIdTag());  // as a mark
    Mac48Address to = frame.Destination();
    if (auto known = byHost_.find(to); known != byHost_.end()) to = radios[known->second].OnAir();
    radio.device->Send(packet, to, frame.Type());
  }

  bool PassToHost(Ptr<NetDevice> device, Ptr<const Packet> packet, uint16_t type,
                  const Address& from, const Address& to, NetDevice::PacketType kind) {
    if (kind == NetDevice::PACKET_OTHERHOST) return false;
    const Radio& sender = radios[byAir_.at(Mac48Address::ConvertFrom(from))];
    const Radio& receiver = radios[device->GetNode()->GetId()];
    if (packet->GetUid() < sender.firstLivePacket) return false;

    Mac48Address addressee = Mac48Address::ConvertFrom(to);
    EthernetHeader header;
    header.SetDestination(addressee.IsGroup() ? addressee : receiver.host);
    header.SetSource(sender.host);
    header.SetLengthType(type);
    Ptr<Packet> frame = packet->Copy();
    frame->AddHeader(header);
    uint8_t bytes[kLargestFrame];
    return send(receiver.port, bytes, frame->CopyData(bytes, sizeof bytes), 0) > 0;
  }

  void Count(std::string number, WifiConstPsduMap psdus, WifiTxVector how, double /* watts */) {
    Radio& radio = radios[stoul(number)];
    if (!radio.powered) return;
    Ptr<const WifiPsdu> psdu = psdus.begin()->second;
    const WifiMacHeader& header = psdu->GetHeader(0);
    FlowIdTag mark;
    if (header.IsData()) radio.sentControl = psdu->GetPayload(0)->PeekPacketTag(mark);
    const Radio& cause = header.IsAck() ? radios[byAir_.at(header.GetAddr1())] : radio;
    Time duration = WifiPhy::CalculateTxDuration(psdus, how, WIFI_PHY_BAND_2_4GHZ);
    frames++;
    airtime += duration;
    if (cause.sentControl) controlAirtime += duration;
  }
};

// ns-3's usual event queue, made reachable so that the bridge can sleep until the next event.
class Agenda : public MapScheduler {
 public:
  static TypeId GetTypeId() {
    static TypeId id = TypeId("Agenda").SetParent<MapScheduler>().AddConstructor<Agenda>();
    return id;
  }
  static Time Next() {
    return current_->IsEmpty() ? Time::Max() : TimeStep(current_->PeekNext().key.m_ts);
  }
  Agenda() { current_ = this; }

 private:
  static inline Agenda* current_;
};

// One thread sleeps until an event is due or input comes, brings the model up to the present, and
// then takes the input. So the model is never ahead of real time, and nothing needs a lock.
class Bridge {
 public:
  explicit Bridge(const Options& options) : air_(options) {
    for (const Radio& radio : air_.radios) inputs_.push_back({radio.port, POLLIN, 0});
    inputs_.push_back({STDIN_FILENO, POLLIN, 0});
  }

  void Run() {
    while (true) {
      Time due = std::min(Agenda::Next(), Simulator::Now() + MilliSeconds(kLongestSleepMs));
      timespec pause{0, static_cast<long>(std::max(due - RealTime(), Time()).GetNanoSeconds())};
      if (ppoll(inputs_.data(), inputs_.size(), &pause, nullptr) < 0) continue;
      Simulator::Stop(RealTime() - Simulator::Now());
      Simulator::Run();
      worstLag_ = std::max(worstLag_, RealTime() - due);
      for (size_t number = 0; number < air_.radios.size(); number++)
        if (inputs_[number].revents) air_.TakeFromHost(air_.radios[number]);
      if (inputs_.back().revents && !TakeCommands()) return;
    }
  }

 private:
  Air air_;
  std::vector<pollfd> inputs_;
  std::string unread_;
  Time worstLag_;
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();

  Time RealTime() const {
    return NanoSeconds(std::chrono::nanoseconds(std::chrono::steady_clock::now() - start_).count());
  }

  // False at the end of the input.
  bool TakeCommands() {
    char chunk[1 << 14];
    ssize_t size = read(STDIN_FILENO, chunk, sizeof chunk);
    if (size <= 0) return false;
    unread_.append(chunk, size);
    size_t whole = unread_.rfind('\n') + 1;
    for (const std::string& line : Split(unread_.substr(0, whole), '\n')) Obey(line);
    unread_.erase(0, whole);
    return true;
  }

  void Obey(const std::string& line) {
    std::vector<std::string> words = Split(line, ' ');
    if (words.size() == 4 && words[0] == "loss") {
      air_.SetLoss(stoul(words[1]), stoul(words[2]), std::min(stod(words[3]), kUnheard));
    } else if (words.size() == 3 && words[0] == "power") {
      air_.SetPower(stoul(words[1]), words[2] == "1");
    } else if (line == "report") {
      std::cout << std::fixed << air_.frames << ' ' << air_.airtime.GetSeconds() << ' '
                << air_.controlAirtime.GetSeconds() << ' ' << worstLag_.GetSeconds() << std::endl;
      worstLag_ = Time();
    } else {
      Fail("there is no such command: " + line);
    }
  }
};

// Only root may do this. Anyone else learns from the lag whether it was needed.
void RaisePriority() {
  setpriority(PRIO_PROCESS, 0, kNiceness);
  // With autogroups, a nice value counts only within a session, and each session has its own.
  if (getsid(0) == getpid()) std::ofstream("/proc/self/autogroup") << kNiceness;
}

}  // namespace

int main(int argc, char** argv) {
  Options options;
  CommandLine flags;
  flags.AddValue("radios", "each as PORT/MAC, with commas between", options.radios);
  flags.AddValue("control", "the UDP ports of control traffic", options.control);
  flags.AddValue("power", "transmit power in dBm", options.power);
  flags.AddValue("fading", "Nakagami's m, or 0 for none", options.fading);
  flags.AddValue("broadcast", "ns-3's name for the rate of broadcasts", options.broadcast);
  flags.AddValue("seed", "for fading, backoff and rate sampling", options.seed);
  flags.Parse(argc, argv);

  RaisePriority();
  RngSeedManager::SetRun(options.seed);
  Simulator::SetScheduler(ObjectFactory(Agenda::GetTypeId().GetName()));
  Bridge(options).Run();
  _exit(0);  // ns-3 has nothing to save, and its events still point at the radios.
}
