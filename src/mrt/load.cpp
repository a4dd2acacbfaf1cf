#include "peregrine/mrt/load.hpp"

#include <fmt/core.h>

namespace peregrine::mrt {
namespace {

constexpr size_t bytes_per_step = size_t{32} * 1024;

}  // namespace

Load::Load(transport::Loop& loop, const std::filesystem::path& file, Recording& recording,
           std::function<void()> on_finished)
    : recording_(recording),
      on_finished_(std::move(on_finished)),
      task_(loop, transport::Lane::input, [this] { return step(); }),
      inbox_(loop),
      reader_(file, [this] { inbox_.post([this] { task_.wake(); }); }) {}

void Load::on_routes(const Peer& peer, const wire::Routes& routes, uint32_t timestamp) {
  recording_.apply(peer, routes, timestamp);
  (routes.is_withdrawal() ? progress_->withdrawn : progress_->announced) += routes.nlri.size();
}

bool Load::step() {
  try {
    if (decode_some()) {
      return true;
    }
    if (!end_of_file_) {
      return read_more();
    }
    if (!end_of_file_->empty() && progress_->records > 0) {
      throw BadFile(*end_of_file_);
    }
    progress_->error = *end_of_file_;
    if (progress_->error.empty() && used_ < pending_.size()) {
      throw BadFile("the file ends in the middle of it");
    }
    if (progress_->error.empty() && progress_->records == 0) {
      progress_->error = "it is empty";
    }
  } catch (const BadFile& error) {
    progress_->error = fmt::format("record {}: {}", progress_->records + 1, error.what());
  }
  progress_->finished = true;
  progress_->peers = recording_.peer_count();
  progress_->paths = recording_.counts();
  std::exchange(on_finished_, nullptr)();
  return false;
}

// False if there is no whole record left.
bool Load::decode_some() {
  net::Reader reader(net::Bytes(pending_).subspan(used_));
  for (const size_t end = used_ + bytes_per_step; used_ < end; used_ = pending_.size() - reader.remaining()) {
    const auto record = read_record(reader);
    if (!record) {
      return false;
    }
    decoder_.decode(*record);
    ++progress_->records;
  }
  return true;
}

// False if the reader has nothing yet.
bool Load::read_more() {
  const auto block = reader_.take();
  if (!block) {
    return false;
  }
  pending_.erase(pending_.begin(), pending_.begin() + static_cast<ptrdiff_t>(std::exchange(used_, 0)));
  pending_.insert(pending_.end(), block->bytes.begin(), block->bytes.end());
  progress_->fraction = block->fraction_read;
  if (block->is_last) {
    end_of_file_ = block->error;
  }
  return true;
}

}  // namespace peregrine::mrt
