#include "peregrine/control/read_only_socket.hpp"

#include <cerrno>
#include <system_error>

#include <fmt/core.h>

#include "peregrine/transport/privileged.hpp"

namespace peregrine::control {

std::error_code ReadOnlySocket::Settings::set_permissions() const {
  const bool is_set = transport::privileged::set_group_and_mode(path, group_id, static_cast<mode_t>(mode));
  return {is_set ? 0 : errno, std::generic_category()};
}

void ReadOnlySocket::prepare(const std::optional<config::ReadOnlySocket>& config) {
  next_settings_.reset();
  if (!config) {
    return;
  }
  const Settings wanted{config->path.lexically_normal(), config->group_id(), config->mode};
  next_settings_ = wanted;
  if (!settings_ || settings_->path != wanted.path) {
    next_claim_ = std::make_unique<SocketClaim>(wanted.path);
  }
  if (const std::error_code error = wanted != settings_ ? wanted.set_permissions() : std::error_code()) {
    const bool is_outsider = error == std::errc::operation_not_permitted;
    throw std::runtime_error(fmt::format("cannot set the group and mode of {}: {}", wanted.path.string(),
                                         is_outsider ? "the daemon must be a member of that group" : error.message()));
  }
}

void ReadOnlySocket::commit() {
  if (!next_settings_) {
    close();
    return;
  }
  if (!server_) {
    server_.emplace(loop_, closer_, services_, Access::read_only);
  }
  if (next_claim_) {
    server_->listen(next_claim_->take_listening_socket());
    claim_ = std::move(next_claim_);
  }
  if (std::exchange(settings_, next_settings_) != next_settings_) {
    server_->drop_clients();  // they may not be allowed in any longer
  }
}

void ReadOnlySocket::abandon() {
  next_claim_.reset();
  if (settings_) {
    std::ignore = settings_->set_permissions();
  }
}

void ReadOnlySocket::close() {
  server_.reset();
  claim_.reset();
  settings_.reset();
}

}  // namespace peregrine::control
