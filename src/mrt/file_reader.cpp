#include "peregrine/mrt/file_reader.hpp"

#include <unistd.h>

#include <array>
#include <cerrno>
#include <system_error>

#include <boost/iostreams/device/file_descriptor.hpp>
#include <boost/iostreams/filter/bzip2.hpp>
#include <boost/iostreams/filter/gzip.hpp>
#include <boost/iostreams/filtering_streambuf.hpp>

#include "peregrine/mrt/record.hpp"
#include "peregrine/net/text.hpp"
#include "peregrine/transport/descriptor.hpp"
#include "peregrine/transport/privileged.hpp"

namespace peregrine::mrt {
namespace {

namespace io = boost::iostreams;

constexpr std::streamsize block_size = std::streamsize{256} * 1024;
constexpr size_t most_blocks_ahead = 8;

transport::Descriptor open_regular_file(const std::filesystem::path& path) {
  // Opening a pipe or a device could wait for ever.
  if (const auto found = transport::privileged::status(path); found && !S_ISREG(found->st_mode)) {
    throw BadFile("it is not a regular file");
  }
  transport::Descriptor file = transport::privileged::open_to_read(path);
  if (!file) {
    throw BadFile(transport::error_text(errno));
  }
  return file;
}

void add_decompressor(io::filtering_istreambuf& chain, const transport::Descriptor& file) {
  std::array<char, 10> first{};
  const std::string_view start(first.data(), std::max<ssize_t>(pread(file.number(), first.data(), first.size(), 0), 0));
  if (start.starts_with("\x1f\x8b")) {
    chain.push(io::gzip_decompressor(io::gzip::default_window_bits, block_size), block_size);
  } else if (start.starts_with("BZh") && start.ends_with("1AY&SY")) {  // "BZh" alone is also a timestamp of 2005
    chain.push(io::bzip2_decompressor(false, block_size), block_size);
  }
}

}  // namespace

FileReader::FileReader(const std::filesystem::path& path, std::function<void()> on_block)
    : on_block_(std::move(on_block)), thread_([this, path](const std::stop_token& stop) {
        try {
          read(path, stop);
        } catch (const std::ios_base::failure&) {
          give({.is_last = true, .error = "its compressed data is damaged or cut short"}, stop);
        } catch (const std::exception& error) {
          give({.is_last = true, .error = error.what()}, stop);
        }
      }) {}

std::optional<FileReader::Block> FileReader::take() {
  const std::lock_guard lock(mutex_);
  if (blocks_.empty()) {
    return std::nullopt;
  }
  Block block = std::move(blocks_.front());
  blocks_.pop_front();
  has_room_.notify_one();
  return block;
}

void FileReader::read(const std::filesystem::path& path, const std::stop_token& stop) {
  const transport::Descriptor file = open_regular_file(path);
  const auto stored_size = static_cast<double>(std::max<off_t>(lseek(file.number(), 0, SEEK_END), 1));
  lseek(file.number(), 0, SEEK_SET);
  io::filtering_istreambuf chain;
  add_decompressor(chain, file);
  chain.push(io::file_descriptor_source(file.number(), io::never_close_handle), block_size);
  for (bool is_last = false; !is_last && !stop.stop_requested();) {
    net::Buffer bytes(block_size);
    bytes.resize(chain.sgetn(reinterpret_cast<char*>(bytes.data()), block_size));
    is_last = bytes.empty();
    give({std::move(bytes), static_cast<double>(lseek(file.number(), 0, SEEK_CUR)) / stored_size, is_last, {}}, stop);
  }
}

void FileReader::give(Block block, const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  if (has_room_.wait(lock, stop, [this] { return blocks_.size() < most_blocks_ahead; })) {
    blocks_.push_back(std::move(block));
    lock.unlock();
    on_block_();
  }
}

}  // namespace peregrine::mrt
