// Local exceptions to the RPKI (RFC 8416): VRPs to leave out, and VRPs to add.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "peregrine/policy/rpki.hpp"

namespace peregrine::policy {

class Slurm {
 public:
  // RFC 8416 3.3.1. It has at least one of the two.
  struct Filter {
    std::optional<net::Prefix> prefix;
    std::optional<net::Asn> asn;
  };

  struct Result {
    std::shared_ptr<const Rpki> data;
    size_t filtered = 0;  // VRPs
  };

  Slurm(const std::vector<Filter>& filters, std::vector<net::PrefixRange> assertions);

  // It takes a while. Null stands for no data, which stays so unless there are assertions.
  Result apply(const Rpki* data) const;

  size_t filter_count() const { return filter_count_; }
  const Rpki& assertions() const { return assertions_; }

 private:
  bool filters_out(const net::PrefixRange& vrp) const;

  net::PrefixRanges prefixes_;
  net::PrefixRanges prefixes_with_asns_;
  std::vector<net::Asn> asns_;  // sorted
  size_t filter_count_;
  Rpki assertions_;
};

}  // namespace peregrine::policy
