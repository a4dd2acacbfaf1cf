#include "forwarding.hpp"
#include "handlers.hpp"
#include "paging.hpp"
#include "peregrine/kernel/kernel.hpp"
#include "peregrine/kernel/lfib.hpp"

namespace peregrine::control {

Reply show_labels(Services& services, const Request& /*request*/) {
  using Binding = kernel::Lfib::Binding;
  return list_in_pages(
      "labels", [&]() -> const auto& { return services.lfib.bindings(); },
      [&](const std::string& use, const Binding& binding) {
        const bool is_released = binding.released_at != net::never;
        std::string problem = is_released ? "" : services.lfib.why_unusable(binding);
        if (const rib::Vrf* vrf = use.starts_with("vrf ") ? services.rib->vrfs().find(use.substr(4)) : nullptr;
            vrf != nullptr && !vrf->is_up && !problem.empty()) {
          problem += ", and " + vrf->problem;
        }
        const std::string_view state = problem.empty() ? "installed" : "unusable";
        return json::object{
            {"label", binding.label != 0 ? json::value(binding.label) : json::value()},
            {"for", use},
            {"state", is_released ? "released" : state},
            {"gateways", list_gateways(binding.gateways, services.kernel.host().interfaces())},
            {"problem", or_null(problem)},
        };
      });
}

}  // namespace peregrine::control
