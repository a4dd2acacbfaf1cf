// The layout of our table, and what is in it. It has no I/O.
//
// RFC 8955 5.1 orders rules by their prefixes first. Rules with the same two prefixes share a chain, a bucket. Buckets
// whose prefixes have the same lengths, a shape, share a hash map. A packet can be in only one bucket of a shape, so
// trying the shapes from the most specific on gives the RFC's order, at one lookup for each. Shapes with the same
// length of destination are a group, which a packet enters only if it has one of the group's destinations. So rules
// with many lengths of source cost other traffic nothing.
//
//   prerouting -> exempt
//              -> a set and a chain for each group -> a map for each shape -> a bucket, with an entry for each rule
//                                                                          -> the rule's chain, with its actions
#pragma once

#include <map>

#include "policy_rules.hpp"
#include "rule_writer.hpp"

namespace peregrine::nftables {

inline constexpr std::string_view base_chain = "prerouting";

std::string matched_counter(const Filter& filter);
std::string dropped_counter(const Filter& filter);

struct FilterOrder {
  bool operator()(const SharedFilter& first, const SharedFilter& second) const;
};

class Ruleset {
 public:
  struct Transaction {
    const Exemptions& exemptions;
    std::span<const Change> changes;  // in FilterOrder, and with no removal of what is not there
    std::function<Counters(const Filter&)> first_counts;
  };

  // What only one change needs has its index plus this as its sequence number.
  static constexpr uint32_t first_change = 3;
  static constexpr uint32_t frame = 1;  // the table, its base chain and the exemptions
  static constexpr uint32_t shared = 2;

  // Until one has been recorded, it replaces any table.
  void write(Batch& batch, const Transaction& transaction) const;
  // Once the kernel has taken it. `handles` are those of the new entries, by change.
  void record(const Transaction& transaction, std::span<const uint64_t> handles);

  bool contains(const SharedFilter& filter) const;
  bool has(const Exemptions& exemptions) const { return exemptions_ == exemptions; }
  std::set<RedirectTable> redirect_tables() const;

  // What it has, in FilterOrder, with the handles. Nothing before the first transaction.
  struct Contents {
    Exemptions exemptions;
    std::vector<Change> changes;
    std::map<std::string, uint64_t> handles;  // by name
  };
  std::optional<Contents> contents() const;

 private:
  struct Shape {
    net::IpVersion version{};
    std::optional<AddressBits> destination;
    std::optional<AddressBits> source;

    static Shape of(const Filter& filter);
    Shape group() const { return {version, destination}; }
    std::string group_name() const;
    std::string name() const;
    bool operator<(const Shape& other) const;
  };

  using Bucket = std::map<SharedFilter, uint64_t, FilterOrder>;  // with the handles of the entries
  using Buckets = std::map<net::Buffer, Bucket>;                 // by destination and source
  using Destinations = std::map<net::Buffer, int>;               // with the number of buckets that have each
  struct Group {
    Destinations destinations;
    std::map<Shape, Buckets> shapes;
  };
  using ChangesByBucket = std::map<net::Buffer, std::vector<size_t>>;
  using ChangesByShape = std::map<Shape, ChangesByBucket>;

  static bool write_group(Batch& batch, const Transaction& transaction, const Group& group,
                          const ChangesByShape& changes);
  static bool write_shape(Batch& batch, const Transaction& transaction, const Shape& shape, const Buckets& buckets,
                          const ChangesByBucket& changes, Destinations& differences);
  static size_t write_bucket(Batch& batch, const Transaction& transaction, const std::string& chain,
                             const Bucket& bucket, std::span<const size_t> changes);
  static void write_base_chain(Batch& batch, const std::set<Shape>& groups);
  void count_redirect(const Filter& filter, int difference);

  std::optional<Exemptions> exemptions_;
  std::map<Shape, Group> groups_;
  std::map<RedirectTable, int> redirects_;
};

}  // namespace peregrine::nftables
