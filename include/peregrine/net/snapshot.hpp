// How a running daemon is written down for the one that takes its place. docs/reference/snapshot.md has the format.
//
// A snapshot is a sequence of values in chunks, and no number or string lies in two chunks. Each part writes its own
// values in a `hand_over`, and reads them in the same order in a `take_over`. A change to any of those needs a new
// version, and `take_over` must go on reading the old ones.
#pragma once

#include <bit>
#include <deque>
#include <functional>
#include <optional>
#include <stdexcept>
#include <string>
#include <tuple>

#include "peregrine/net/address.hpp"
#include "peregrine/net/family.hpp"
#include "peregrine/net/time.hpp"

namespace peregrine::net {

inline constexpr uint32_t snapshot_version = 1;

class BadSnapshot : public std::runtime_error {
 public:
  explicit BadSnapshot(const std::string& why) : std::runtime_error("cannot read the snapshot: " + why) {}
};

// The finalizer of SplitMix64. Unlike digest(), it is the same in every process and release.
constexpr uint64_t stable_hash(uint64_t number) {
  number += 0x9e3779b97f4a7c15;
  number = (number ^ (number >> 30)) * 0xbf58476d1ce4e5b9;
  number = (number ^ (number >> 27)) * 0x94d049bb133111eb;
  return number ^ (number >> 31);
}

uint64_t stable_hash(Bytes bytes, uint64_t so_far = 0);

namespace snapshot_kinds {

template <typename T>
concept Number = std::is_integral_v<T> || std::is_enum_v<T>;

template <typename T>
concept Span = requires(T value) { std::chrono::duration_cast<Duration>(value); };

template <typename T>
concept Optional = requires(T value) { value.has_value(); };

template <typename T>
concept Tuple = requires { std::tuple_size<T>::value; };  // NOLINT(modernize-type-traits): that would be an error

template <typename T>
concept Map = requires { typename T::mapped_type; };

}  // namespace snapshot_kinds

class SnapshotWriter {
 public:
  using Sink = std::function<void(Bytes chunk, std::span<const int> descriptors)>;

  // Times are written as their distance from `base`.
  SnapshotWriter(Sink sink, Time base) : sink_(std::move(sink)), base_(base) {}

  // Numbers, times, strings, addresses and families, and optionals, tuples and containers of those.
  template <typename... Values>
  void operator()(const Values&... values) {
    (put(values), ...);
  }

  // By which a reader notices that it has lost its place.
  void begin(std::string_view section) { put(section); }

  // It must stay open until the next flush.
  void attach(int descriptor);

  void flush();

 private:
  void put_number(uint64_t number);
  void put_signed(int64_t number);
  void put(Bytes bytes);
  void put(const Buffer& bytes) { put(Bytes(bytes)); }
  void put(std::string_view text) { put(bytes_of(text)); }
  void put(const std::string& text) { put(bytes_of(text)); }
  void put(double number) { put_number(std::bit_cast<uint64_t>(number)); }
  void put(Time time);
  void put(WallTime time) { put(time.time_since_epoch()); }
  void put(const Address& address);
  void put(const Prefix& prefix);
  void put(Family family);
  void put(FamilySet families) { put(families.members()); }

  template <typename T>
  void put(const T& value) {
    using namespace snapshot_kinds;
    if constexpr (Number<T>) {
      put_number(static_cast<uint64_t>(value));
    } else if constexpr (Span<T>) {
      put_signed(std::chrono::duration_cast<std::chrono::microseconds>(value).count());
    } else if constexpr (Optional<T>) {
      put(value.has_value());
      if (value.has_value()) {
        put(*value);
      }
    } else if constexpr (Tuple<T>) {
      std::apply(*this, value);
    } else {
      put(value.size());
      for (const auto& each : value) {
        put(each);
      }
    }
  }

  Sink sink_;
  Time base_;
  Writer chunk_;
  std::vector<int> descriptors_;
};

// Throws BadSnapshot.
class SnapshotReader {
 public:
  // Returns the next chunk, which lasts until the next call, and adds its descriptors. Empty at the end.
  using Source = std::function<Bytes(std::deque<int>& descriptors)>;

  SnapshotReader(Source source, Time base) : source_(std::move(source)), base_(base) {}

  void set_base(Time base) { base_ = base; }

  // A tuple may be one of references.
  template <typename... Values>
  void operator()(Values&&... values) {
    (get(values), ...);
  }

  template <typename T>
  T read() {
    T value{};
    get(value);
    return value;
  }

  // Valid until the next read.
  Bytes view();

  void begin(std::string_view section);

  // The caller must close it.
  int take_attached();

  // Throws unless it holds.
  void require(bool holds) const;

 private:
  uint64_t get_number();
  int64_t get_signed();
  void get(Buffer& bytes) { bytes = copy_of(view()); }
  void get(std::string& text) { text = text_of(view()); }
  void get(double& number) { number = std::bit_cast<double>(get_number()); }
  void get(Time& time);
  void get(WallTime& time) { time = WallTime(read<WallTime::duration>()); }
  void get(Address& address);
  void get(Prefix& prefix);
  void get(Family& family);
  void get(FamilySet& families) { families = FamilySet(read<std::vector<Family>>()); }

  template <typename T>
  void get(T& value) {
    using namespace snapshot_kinds;
    if constexpr (Number<T>) {
      const uint64_t number = get_number();
      value = static_cast<T>(number);
      require(static_cast<uint64_t>(value) == number);
    } else if constexpr (Span<T>) {
      value = std::chrono::duration_cast<T>(std::chrono::microseconds(get_signed()));
    } else if constexpr (Optional<T>) {
      value = read<bool>() ? T(read<typename T::value_type>()) : T();
    } else if constexpr (Tuple<T>) {
      std::apply(*this, value);
    } else {
      value.clear();
      for (uint64_t left = get_number(); left > 0; --left) {
        if constexpr (Map<T>) {
          get(value[read<typename T::key_type>()]);
        } else {
          value.insert(value.end(), read<typename T::value_type>());
        }
      }
    }
  }

  Source source_;
  Time base_;
  Reader chunk_{{}};
  std::deque<int> descriptors_;
  std::string section_ = "header";
};

}  // namespace peregrine::net
