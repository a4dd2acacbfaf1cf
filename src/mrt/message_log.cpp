#include "peregrine/mrt/message_log.hpp"

#include <spdlog/spdlog.h>

#include "peregrine/mrt/record.hpp"
#include "subtypes.hpp"

namespace peregrine::mrt {

namespace {

using namespace std::chrono_literals;

constexpr size_t flush_above = size_t{256} * 1024;
constexpr net::Duration flush_interval = 250ms;
constexpr net::Duration wait_after_failure = 5s;
constexpr size_t most_closing = 4;  // on a disk that hangs, each keeps a thread and its queue

net::Family family_of_update(net::Reader body) {
  body.skip(body.u16());
  for (net::Reader attributes(body.take(body.u16())); !attributes.empty();) {
    const auto attribute = wire::Attribute::read(attributes);
    if (attribute.code == wire::AttributeCode::mp_reach_nlri ||
        attribute.code == wire::AttributeCode::mp_unreach_nlri) {
      net::Reader value(attribute.value);
      return read_family(value).value_or(net::Family::ipv4_unicast);
    }
  }
  return net::Family::ipv4_unicast;
}

}  // namespace

MessageLog::~MessageLog() {
  finish();
}

void MessageLog::finish() {
  configure(std::nullopt);
  closing_.clear();
}

void MessageLog::configure(const std::optional<config::MrtSeries>& series) {
  if (series == series_) {
    return;
  }
  close();
  speaker_.remove_observer(*this);
  series_ = series;
  period_ = {};
  retry_at_ = {};
  if (series_) {
    speaker_.add_observer(*this);
  }
}

// A record could not say which VRF it is from.
void MessageLog::on_up(const session::Neighbor& neighbor) {
  if (!neighbor.config().vrf.empty()) {
    return;
  }
  const session::SessionParameters& parameters = neighbor.session()->parameters();
  add_message(parameters, parameters.negotiated.received_open, false);
  add_state_change(parameters, open_confirm, established);
}

void MessageLog::on_down(const session::Neighbor& neighbor, const fsm::action::SessionDown& down) {
  if (!neighbor.config().vrf.empty()) {
    return;
  }
  const session::SessionParameters& parameters = neighbor.session()->parameters();
  if (down.notification && down.is_by_neighbor) {
    add_message(parameters, down.notification->encode(), false);
  }
  add_state_change(parameters, established, idle);
}

void MessageLog::on_message(const session::Neighbor& neighbor, const wire::Message& message) {
  if (!neighbor.config().vrf.empty()) {
    return;
  }
  const session::SessionParameters& parameters = neighbor.session()->parameters();
  const net::FamilySet path_ids = parameters.negotiated.sends_path_ids;
  add_message(parameters, message.bytes,
              !path_ids.empty() && message.type == wire::MessageType::update &&
                  path_ids.contains(family_of_update(net::Reader(message.body()))));
}

void MessageLog::add_message(const session::SessionParameters& parameters, net::Bytes message, bool path_ids) {
  add(parameters, message_subtype(parameters.negotiated.four_octet_as, path_ids), message);
}

void MessageLog::add_state_change(const session::SessionParameters& parameters, uint16_t from, uint16_t to) {
  net::Writer states;
  states.u16(from);
  states.u16(to);
  add(parameters, state_change_as4, states.view());
}

void MessageLog::add(const session::SessionParameters& parameters, const Bgp4mpSubtype& kind, net::Bytes payload) {
  const net::WallTime now = std::chrono::system_clock::now();
  if (!period_.contains(now) && series_) {
    const Period next = Period::around(now, *series_);
    close();
    period_ = next;
  }
  body_.clear();
  for (const net::Asn asn : {parameters.neighbor.asn, parameters.router.asn}) {
    if (kind.four_octet_as) {
      body_.u32(asn);
    } else {
      body_.u16(wire::two_octet_form(asn));
    }
  }
  body_.u16(std::min<uint32_t>(parameters.link.interface, UINT16_MAX));
  body_.u16(parameters.neighbor.address.is_v4() ? 1 : 2);
  parameters.neighbor.address.write(body_);
  parameters.link.local_address.write(body_);
  body_.bytes(payload);
  if (records_.empty()) {
    timer_.expire_by(net::Clock::now() + flush_interval);
  }
  write_record(records_, now, {RecordType::bgp4mp, kind.subtype, body_.view()});
  if (records_.size() > flush_above) {
    flush();
  }
}

void MessageLog::flush() {
  if (records_.empty()) {
    return;
  }
  if (!writer_ && net::Clock::now() >= retry_at_ && closing_.size() < most_closing) {
    writer_ = std::make_unique<FileWriter>(period_.file, FileWriter::Mode::growing);
  }
  if (writer_ && !writer_->is_full()) {
    writer_->write(net::copy_of(records_.view()));
  } else {
    report(
        fmt::format("{} bytes of the MRT log were dropped, since the disk has failed or is too slow", records_.size()));
  }
  records_.clear();
}

void MessageLog::close() {
  flush();
  if (writer_) {
    writer_->finish();
    closing_.push_back(std::move(writer_));
  }
}

void MessageLog::on_timer() {
  if (writer_ && writer_->outcome()) {
    closing_.push_back(std::move(writer_));
    retry_at_ = net::Clock::now() + wait_after_failure;
  }
  period_.contains(std::chrono::system_clock::now()) ? flush() : close();
  closing_.remove_if([this](const auto& writer) {
    const auto outcome = writer->outcome();
    if (outcome && !outcome->empty()) {
      report(*outcome);
    }
    return outcome.has_value();
  });
  if (writer_ || !closing_.empty()) {
    timer_.expire_by(net::Clock::now() + flush_interval);
  }
}

void MessageLog::report(const std::string& error) {
  ++failures_;
  if (const auto dropped = log_limit_.admit(net::Clock::now())) {
    spdlog::error("{}{}", error, *dropped);
  }
}

}  // namespace peregrine::mrt
