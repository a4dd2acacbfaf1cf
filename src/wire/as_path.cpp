#include "peregrine/wire/as_path.hpp"

#include <algorithm>
#include <vector>

#include <fmt/format.h>

namespace peregrine::wire {
namespace {

constexpr size_t max_segment_count = 255;

void write_in_front(net::Writer& out, net::Bytes path, SegmentType type, net::Asn asn) {
  net::Reader reader(path);
  const Segment first = Segment::read(reader);
  const bool joins_first = first.type == type && first.count < max_segment_count;
  out.u8(static_cast<uint8_t>(type));
  out.u8(joins_first ? first.count + 1 : 1);
  out.u32(asn);
  out.bytes(joins_first ? path.subspan(2) : path);
}

template <typename Test>
bool any_segment(net::Bytes path, size_t asn_size, Test test) {
  for (net::Reader reader(path); !reader.empty();) {
    if (test(Segment::read(reader, asn_size))) {
      return true;
    }
  }
  return false;
}

}  // namespace

size_t path_length(net::Bytes path) {
  size_t length = 0;
  for (net::Reader reader(path); !reader.empty();) {
    length += Segment::read(reader).length();
  }
  return length;
}

net::Bytes public_part(net::Bytes path) {
  for (net::Reader reader(path); Segment::read(reader).is_confederation();) {
    path = reader.peek();
  }
  return path;
}

net::Asn first_as(net::Bytes path) {
  return sender_as(public_part(path));
}

net::Asn sender_as(net::Bytes path) {
  net::Reader reader(path);
  const Segment first = Segment::read(reader);
  return first.is_set() ? 0 : net::Reader(first.asns).u32();
}

std::optional<net::Asn> origin_as(net::Bytes path, net::Asn local_asn) {
  Segment last{SegmentType::confed_sequence};
  for (net::Reader reader(path); !reader.empty();) {
    last = Segment::read(reader);
  }
  if (last.is_confederation()) {
    return local_asn;
  }
  return last.is_set() ? std::nullopt : std::optional(net::Reader(last.asns.last(4)).u32());
}

size_t count_in_path(net::Bytes path, net::Asn asn) {
  size_t count = 0;
  for_each_asn(path, [&](net::Asn each) { count += each == asn ? 1 : 0; });
  return count;
}

bool path_has_set(net::Bytes path, size_t asn_size) {
  return any_segment(path, asn_size, [](const Segment& segment) { return segment.is_set(); });
}

bool path_has_confederation(net::Bytes path, size_t asn_size) {
  return any_segment(path, asn_size, [](const Segment& segment) { return segment.is_confederation(); });
}

bool path_has_member(net::Bytes path, net::Asn member_asn) {
  return any_segment(path, 4, [member_asn](const Segment& segment) {
    bool found = false;
    if (segment.is_confederation()) {
      for (net::Reader asns(segment.asns); !asns.empty();) {
        found |= asns.u32() == member_asn;
      }
    }
    return found;
  });
}

void write_prepended(net::Writer& out, net::Bytes path, net::Asn asn) {
  const net::Bytes rest = public_part(path);
  out.bytes(path.first(path.size() - rest.size()));
  write_in_front(out, rest, SegmentType::as_sequence, asn);
}

void write_repeated(net::Writer& out, net::Bytes path, net::Asn asn, size_t count) {
  for (net::Reader reader(path); !reader.empty();) {
    const net::Bytes before = path.first(path.size() - reader.remaining());
    const Segment segment = Segment::read(reader);
    std::vector<net::Asn> asns;
    for (net::Reader members(segment.asns); segment.type == SegmentType::as_sequence && !members.empty();) {
      asns.push_back(members.u32());
    }
    if (const auto found = std::ranges::find(asns, asn); found != asns.end()) {
      asns.insert(found, count, asn);
      out.bytes(before);
      write_segments(out, SegmentType::as_sequence, asns);
      out.bytes(reader.peek());
      return;
    }
  }
  net::Writer prepended;
  write_prepended(prepended, path, asn);
  write_repeated(out, prepended.view(), asn, count - 1);
}

void write_with_member(net::Writer& out, net::Bytes path, net::Asn member_asn) {
  write_in_front(out, path, SegmentType::confed_sequence, member_asn);
}

void write_without_members(net::Writer& out, net::Bytes path) {
  for (net::Reader reader(path); !reader.empty();) {
    if (const Segment segment = Segment::read(reader); !segment.is_confederation()) {
      segment.write(out);
    }
  }
}

void write_segments(net::Writer& out, SegmentType type, std::span<const net::Asn> asns) {
  for (size_t i = 0; i < asns.size(); ++i) {
    if (i % max_segment_count == 0) {
      out.u8(static_cast<uint8_t>(type));
      out.u8(std::min(max_segment_count, asns.size() - i));
    }
    out.u32(asns[i]);
  }
}

std::string format_path(net::Bytes path) {
  std::string text;
  for (net::Reader reader(path); !reader.empty();) {
    const Segment segment = Segment::read(reader);
    text += text.empty() ? "" : " ";
    text += segment.is_confederation() ? "(" : "";
    text += segment.is_set() ? "{" : "";
    for (net::Reader asns(segment.asns); !asns.empty();) {
      text += fmt::format_int(asns.u32()).c_str();
      if (!asns.empty()) {
        text += segment.is_set() ? ',' : ' ';
      }
    }
    text += segment.is_set() ? "}" : "";
    text += segment.is_confederation() ? ")" : "";
  }
  return text;
}

}  // namespace peregrine::wire
