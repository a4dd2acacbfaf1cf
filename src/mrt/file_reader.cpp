#include "peregrine/mrt/file_reader.hpp"

#include <array>
#include <cerrno>
#include <fstream>
#include <system_error>

#include <boost/iostreams/filter/bzip2.hpp>
#include <boost/iostreams/filter/gzip.hpp>
#include <boost/iostreams/filtering_streambuf.hpp>

#include "peregrine/mrt/record.hpp"
#include "peregrine/net/text.hpp"
#include "peregrine/transport/descriptor.hpp"

namespace peregrine::mrt {
namespace {

namespace io = boost::iostreams;

constexpr std::streamsize block_size = std::streamsize{256} * 1024;
constexpr size_t most_blocks_ahead = 8;

std::ifstream open(const std::filesystem::path& path) {
  std::error_code error;
  // Opening a pipe or a device could wait for ever.
  if (!is_regular_file(path, error)) {
    throw BadFile(error ? net::lower_case(error.message()) : "it is not a regular file");
  }
  std::ifstream file(path, std::ios::binary);
  if (!file) {
    throw BadFile(transport::error_text(errno));
  }
  return file;
}

void add_decompressor(io::filtering_istreambuf& chain, std::ifstream& file) {
  std::array<char, 10> first{};
  const std::string_view start(first.data(), file.read(first.data(), first.size()).gcount());
  file.clear();
  file.seekg(0);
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
  std::ifstream file = open(path);
  const auto stored_size = static_cast<double>(std::max<uintmax_t>(file_size(path), 1));
  io::filtering_istreambuf chain;
  add_decompressor(chain, file);
  chain.push(file, block_size);
  for (bool is_last = false; !is_last && !stop.stop_requested();) {
    net::Buffer bytes(block_size);
    bytes.resize(chain.sgetn(reinterpret_cast<char*>(bytes.data()), block_size));
    is_last = bytes.empty();
    give({std::move(bytes), static_cast<double>(file.tellg()) / stored_size, is_last, {}}, stop);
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
