#include "peregrine/mrt/file_writer.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <functional>

#include <boost/iostreams/device/back_inserter.hpp>
#include <boost/iostreams/filter/bzip2.hpp>
#include <boost/iostreams/filter/gzip.hpp>
#include <boost/iostreams/filtering_streambuf.hpp>
#include <fmt/format.h>

#include "peregrine/net/text.hpp"
#include "peregrine/transport/descriptor.hpp"
#include "peregrine/transport/files.hpp"
#include "peregrine/transport/privileged.hpp"

namespace peregrine::mrt {

namespace {

namespace fs = std::filesystem;
namespace privileged = transport::privileged;

constexpr size_t most_waiting_bytes = size_t{16} * 1024 * 1024;

// Under the first of "name.gz", "name.1.gz" and so on that is free.
transport::Descriptor create_new(fs::path& path) {
  const fs::path wanted = path;
  for (size_t number = 1;; ++number) {
    if (transport::Descriptor file = privileged::create(path, 0644)) {
      return file;
    }
    if (errno != EEXIST) {
      transport::throw_system_error({});
    }
    path.replace_filename(fmt::format("{}.{}{}", wanted.stem().native(), number, wanted.extension().native()));
  }
}

void write_and_clear(const transport::Descriptor& file, std::string& bytes) {
  if (!write_all(file, bytes)) {
    transport::throw_system_error({});
  }
  bytes.clear();
}

// The compressors write to memory, since Boost would swallow some of a file's errors.
void copy_to(const transport::Descriptor& file, const fs::path& extension,
             const std::function<std::optional<net::Buffer>()>& take) {
  std::string stored;
  boost::iostreams::filtering_ostreambuf chain;
  if (extension == ".gz") {
    chain.push(boost::iostreams::gzip_compressor(boost::iostreams::gzip::best_speed));
  } else if (extension == ".bz2") {
    chain.push(boost::iostreams::bzip2_compressor());
  }
  chain.push(boost::iostreams::back_inserter(stored));
  while (const auto block = take()) {
    const std::string_view text = net::text_of(*block);
    chain.sputn(text.data(), static_cast<std::streamsize>(text.size()));
    chain.pubsync();
    write_and_clear(file, stored);
  }
  chain.reset();
  write_and_clear(file, stored);
  if (fsync(file.number()) != 0) {
    transport::throw_system_error({});
  }
}

}  // namespace

FileWriter::FileWriter(const fs::path& path, Mode mode)
    : thread_([this, path, mode](const std::stop_token& stop) { run(path, mode, stop); }) {}

void FileWriter::write(net::Buffer bytes) {
  const std::lock_guard lock(mutex_);
  waiting_bytes_ += bytes.size();
  blocks_.push_back(std::move(bytes));
  changed_.notify_one();
}

bool FileWriter::is_full() const {
  const std::lock_guard lock(mutex_);
  return waiting_bytes_ >= most_waiting_bytes;
}

void FileWriter::finish() {
  const std::lock_guard lock(mutex_);
  is_finished_ = true;
  changed_.notify_one();
}

std::optional<std::string> FileWriter::outcome() const {
  const std::lock_guard lock(mutex_);
  return outcome_;
}

// Nothing at the end.
std::optional<net::Buffer> FileWriter::take(const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, stop, [this] { return !blocks_.empty() || is_finished_; });
  if (stop.stop_requested() && !is_finished_) {
    throw std::runtime_error("it was given up");
  }
  if (blocks_.empty()) {
    return std::nullopt;
  }
  net::Buffer block = std::move(blocks_.front());
  blocks_.pop_front();
  waiting_bytes_ -= block.size();
  return block;
}

void FileWriter::run(const fs::path& path, Mode mode, const std::stop_token& stop) {
  fs::path written =
      mode == Mode::whole ? fs::path(path).replace_filename("." + path.filename().native() + ".partial") : path;
  transport::Descriptor file;
  std::string error;
  try {
    if (const auto found = privileged::status(path); mode == Mode::whole && found && !S_ISREG(found->st_mode)) {
      throw std::runtime_error("it is not a regular file");
    }
    file = create_new(written);
    copy_to(file, path.extension(), [&] { return take(stop); });
    if (mode == Mode::whole) {
      if (!privileged::rename(written, path)) {
        transport::throw_system_error({});
      }
      transport::sync_folder_of(path);
    }
  } catch (const std::system_error& failure) {
    error = net::lower_case(failure.code().message());
    error += failure.code().value() == EPERM ? "; if the parent process has refused that name, the log says why" : "";
  } catch (const std::exception& failure) {
    error = failure.what();
  }
  if (!error.empty() && file && (mode == Mode::whole || lseek(file.number(), 0, SEEK_END) == 0)) {
    privileged::remove(written);
  }
  const std::lock_guard lock(mutex_);
  outcome_ = error.empty() ? error : fmt::format("cannot write {}: {}", net::printable(path.native()), error);
}

}  // namespace peregrine::mrt
