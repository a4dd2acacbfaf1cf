#include "peregrine/bmp/mirror.hpp"

namespace peregrine::bmp {

Mirror::Mirror(advertise::Advertiser& advertiser, const session::Session& session, std::function<void()> on_output)
    : on_output_(std::move(on_output)),
      flags_(flag::adj_rib_out | flag::post_policy |
             (session.parameters().negotiated.four_octet_as ? 0 : flag::two_octet_as)) {
  for (const net::Family family :
       (session.parameters().negotiated.families & net::FamilySet(net::monitored_families)).members()) {
    const auto& original = *session.membership(family);
    advertise::Recipient recipient = original.adj_rib_out().recipient();
    recipient.sink = this;
    recipient.is_mirror = true;
    memberships_[family] = std::make_unique<advertise::Membership>(advertiser, *original.profile(), recipient);
  }
}

void Mirror::follow(const session::Session& session) {
  for (const net::Family family :
       (session.parameters().negotiated.families & net::FamilySet(net::monitored_families)).members()) {
    memberships_[family]->set_profile(session.parameters().export_profile(family));
  }
}

bool Mirror::write_some(net::Writer& out, const Peer& peer) {
  if (waiting_.empty()) {
    return false;
  }
  write_monitoring(out, peer, flags_, waiting_.front().patched().bytes);
  backlog_ -= waiting_.front().size();
  waiting_.pop_front();
  for (const auto& membership : memberships_) {
    if (membership) {
      membership->resume();
    }
  }
  return true;
}

void Mirror::send(net::PatchedSlice messages) {
  backlog_ += messages.size();
  waiting_.push_back(std::move(messages));
  on_output_();
}

}  // namespace peregrine::bmp
