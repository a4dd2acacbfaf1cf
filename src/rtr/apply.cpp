// Folds an update into a cache's data.
#include <algorithm>

#include <fmt/core.h>

#include "pdu.hpp"

namespace peregrine::rtr {

std::variant<Applied, Failure> apply(const policy::Rpki* before, Update update, uint8_t version, size_t most_records) {
  const bool builds_on = before != nullptr && !update.is_full;
  const std::vector<net::PrefixRange> old = builds_on ? before->vrps().ranges() : std::vector<net::PrefixRange>();
  std::ranges::sort(update.vrps, {}, [](const Update::Vrp& vrp) { return std::tie(vrp.range, vrp.order); });
  std::vector<net::PrefixRange> vrps;
  vrps.reserve(old.size() + update.vrps.size());
  auto rest = old.begin();
  for (const Update::Vrp& change : update.vrps) {
    for (; rest != old.end() && *rest <= change.range; ++rest) {
      vrps.push_back(*rest);
    }
    if (const bool is_held = !vrps.empty() && vrps.back() == change.range; is_held == change.announced) {
      update.skipped.note([&] {
        return fmt::format("{} for AS {} is {}", change.range.prefix.to_string(), change.range.value,
                           change.announced ? "announced twice" : "withdrawn, but was not announced");
      });
    } else if (change.announced) {
      vrps.push_back(change.range);
    } else {
      vrps.pop_back();
    }
  }
  vrps.insert(vrps.end(), rest, old.end());

  policy::Aspas aspas = builds_on ? before->aspas() : policy::Aspas();
  for (auto& [customer, providers] : update.aspas) {
    if (!providers.empty()) {
      aspas[customer] = std::move(providers);
    } else if (aspas.erase(customer) == 0) {
      update.skipped.note(
          [asn = customer] { return fmt::format("the ASPA of AS {} is withdrawn, but was not announced", asn); });
    }
  }
  size_t records = vrps.size();
  for (const auto& [customer, providers] : aspas) {
    records += providers.size();
  }
  if (records > most_records) {
    return reported(version, corrupt_data, "there are too many records");
  }
  return Applied{std::make_shared<const policy::Rpki>(std::move(vrps), std::move(aspas)), std::move(update.skipped)};
}

}  // namespace peregrine::rtr
