// Prints where ns-3's reader of ns-2 traces puts each node: a line of "time node x y" for each.
//
//     ns3_positions TRACE NODES STEP STEPS

#include <cstdio>
#include <string>

#include "ns3/mobility-model.h"
#include "ns3/node-container.h"
#include "ns3/ns2-mobility-helper.h"
#include "ns3/simulator.h"

using namespace ns3;

int main(int count, char** arguments) {
  if (count != 5) return 2;
  NodeContainer nodes;
  nodes.Create(std::stoi(arguments[2]));
  Ns2MobilityHelper(arguments[1]).Install();
  for (int step = 0; step < std::stoi(arguments[4]); step++) {
    Simulator::Stop(Seconds(std::stod(arguments[3])));
    Simulator::Run();
    for (uint32_t number = 0; number < nodes.GetN(); number++) {
      // Only a node that the trace names has a model.
      if (auto model = nodes.Get(number)->GetObject<MobilityModel>()) {
        Vector at = model->GetPosition();
        std::printf("%.9f %u %.9f %.9f\n", Simulator::Now().GetSeconds(), number, at.x, at.y);
      }
    }
  }
  Simulator::Destroy();
}
