#include "peregrine/policy/slurm.hpp"

#include <algorithm>
#include <iterator>

namespace peregrine::policy {

Slurm::Slurm(const std::vector<Filter>& filters, std::vector<net::PrefixRange> assertions)
    : filter_count_(filters.size()), assertions_(std::move(assertions), {}) {
  std::vector<net::PrefixRange> prefixes;
  std::vector<net::PrefixRange> prefixes_with_asns;
  for (const auto& [prefix, asn] : filters) {
    if (prefix && asn) {
      prefixes_with_asns.push_back(make_vrp(*prefix, prefix->length(), *asn));
    } else if (prefix) {
      prefixes.push_back(net::PrefixRange::exactly(*prefix));
    } else if (asn) {
      asns_.push_back(*asn);
    }
  }
  prefixes_ = net::PrefixRanges(std::move(prefixes));
  prefixes_with_asns_ = net::PrefixRanges(std::move(prefixes_with_asns));
  std::ranges::sort(asns_);
}

bool Slurm::filters_out(const net::PrefixRange& vrp) const {
  bool matches = prefixes_.covers(vrp.prefix) || std::ranges::binary_search(asns_, vrp.value);
  prefixes_with_asns_.for_each_covering(vrp.prefix, [&](const auto& filter) { matches |= filter.value == vrp.value; });
  return matches;
}

// RFC 8416 3.2: no filter removes an assertion.
Slurm::Result Slurm::apply(const Rpki* data) const {
  if (data == nullptr) {
    return {assertions_.vrps().size() > 0 ? std::make_shared<const Rpki>(assertions_) : nullptr};
  }
  std::vector<net::PrefixRange> kept = data->vrps().ranges();
  const size_t filtered = std::erase_if(kept, [this](const net::PrefixRange& vrp) { return filters_out(vrp); });
  std::vector<net::PrefixRange> vrps;
  vrps.reserve(kept.size() + assertions_.vrps().size());
  std::ranges::set_union(kept, assertions_.vrps().ranges(), std::back_inserter(vrps));
  return {std::make_shared<const Rpki>(std::move(vrps), data->aspas()), filtered};
}

}  // namespace peregrine::policy
