#include "peregrine/config/handover.hpp"

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>

#include "peregrine/config/added_neighbors.hpp"
#include "source.hpp"

namespace peregrine::config {
namespace {

using Passwords = decltype(Externals::passwords);

void put_passwords(net::SnapshotWriter& out, const Passwords& passwords) {
  for (const auto& [named_in, by_file] : passwords) {
    for (const auto& [file, password] : by_file) {
      out(true, named_in, file.native(), password);
    }
  }
  out(false);
}

Passwords get_passwords(net::SnapshotReader& in) {
  Passwords passwords;
  while (in.read<bool>()) {
    const auto [named_in, file, password] = in.read<std::array<std::string, 3>>();
    passwords[named_in][file] = password;
  }
  return passwords;
}

void put_sets(net::SnapshotWriter& out, const Files& files) {
  out(files.prefix_sets.size());
  for (const auto& [name, set] : files.prefix_sets) {
    out(name);
    set->hand_over(out);
  }
  out(files.as_sets.size());
  for (const auto& [name, set] : files.as_sets) {
    out(name, set.ranges().size());
    for (const policy::NumberRange& range : set.ranges()) {
      out(range.first, range.last);
    }
  }
}

void get_sets(net::SnapshotReader& in, Files& files) {
  for (auto left = in.read<size_t>(); left > 0; --left) {
    const auto name = in.read<std::string>();
    files.prefix_sets[name] = std::make_shared<const net::PrefixRanges>(net::PrefixRanges::take_over(in));
  }
  for (auto left = in.read<size_t>(); left > 0; --left) {
    const auto name = in.read<std::string>();
    std::vector<policy::NumberRange> ranges;
    for (const auto& [first, last] : in.read<std::vector<std::pair<uint32_t, uint32_t>>>()) {
      ranges.push_back({first, last});
    }
    files.as_sets[name] = policy::NumberSet(std::move(ranges));
  }
}

}  // namespace

void hand_over(net::SnapshotWriter& out, const Source& source) {
  const Files& files = *source.files;
  out(files.externals.main_file, files.externals.folder.native(), files.texts.files, files.texts.matches);
  put_passwords(out, files.externals.passwords);
  put_sets(out, files);
  out(source.added.size());
  for (const auto& [key, neighbor] : source.added) {
    out(key.to_string(), serialize(neighbor.entry()), neighbor.is_permanent, neighbor.is_suspended);
  }
  put_passwords(out, source.externals.passwords);
}

Config take_over(net::SnapshotReader& in, const RpkiFile& known) {
  Files files;
  const auto [path, folder] = in.read<std::pair<std::string, std::string>>();
  in(files.texts.files, files.texts.matches);
  files.externals.passwords = get_passwords(in);
  get_sets(in, files);
  Config config = load_again(path, folder, files, known);

  Source earlier{config.source->files};
  for (auto left = in.read<size_t>(); left > 0; --left) {
    const auto [key, entry, is_permanent] = in.read<std::tuple<std::string, std::string, bool>>();
    AddedNeighbor& neighbor = earlier.added[NeighborName::parse(key)] =
        AddedNeighbor::of(boost::json::parse(entry).as_object(), is_permanent);
    in(neighbor.is_suspended);
  }
  earlier.externals.passwords = get_passwords(in);
  if (earlier.added.empty()) {
    return config;
  }
  Config whole = with_added_neighbors(earlier, earlier.added);
  whole.rpki = std::move(config.rpki);
  return whole;
}

bool has_same_text(const Config& first, const Config& second) {
  const Files& ours = *first.source->files;
  const Files& theirs = *second.source->files;
  return ours.texts.files == theirs.texts.files && ours.externals.passwords == theirs.externals.passwords;
}

}  // namespace peregrine::config
