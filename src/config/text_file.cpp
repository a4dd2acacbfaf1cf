#include "text_file.hpp"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <memory>
#include <system_error>

#include <fmt/core.h>

#include "peregrine/net/text.hpp"
#include "peregrine/transport/files.hpp"

namespace peregrine::config {
namespace {

using namespace std::string_view_literals;

// As in YAML 1.2 section 5.2: the first character is a byte-order mark or ASCII, which is what '?' stands for.
constexpr auto wide_encodings = std::to_array<std::pair<std::string_view, const char*>>({
    {"\0\0\xfe\xff"sv, "UTF-32BE"},
    {"\0\0\0?"sv, "UTF-32BE"},
    {"\xff\xfe\0\0"sv, "UTF-32LE"},
    {"?\0\0\0"sv, "UTF-32LE"},
    {"\xfe\xff"sv, "UTF-16BE"},
    {"\0?"sv, "UTF-16BE"},
    {"\xff\xfe"sv, "UTF-16LE"},
    {"?\0"sv, "UTF-16LE"},
});

constexpr std::string_view utf8_byte_order_mark = "\xef\xbb\xbf";

bool begins_like(std::string_view text, std::string_view pattern) {
  return std::ranges::equal(text.substr(0, pattern.size()), pattern,
                            [](char seen, char wanted) { return wanted == '?' || seen == wanted; });
}

std::string to_utf8(std::string_view saved, const char* encoding) {
  iconv_t opened = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<intptr_t>(opened) == -1) {
    throw net::InvalidValue(fmt::format("this system cannot convert {}; save the file as UTF-8", encoding));
  }
  const std::unique_ptr<void, decltype(&iconv_close)> converter(opened, iconv_close);
  std::string text(3 * saved.size(), '\0');
  char* in = const_cast<char*>(saved.data());
  char* out = text.data();
  size_t in_left = saved.size();
  size_t out_left = text.size();
  if (iconv(converter.get(), &in, &in_left, &out, &out_left) == SIZE_MAX) {
    throw net::InvalidValue(fmt::format("line {} is neither UTF-8 nor {}; save the file as UTF-8",
                                        1 + std::count(text.data(), out, '\n'), encoding));
  }
  text.resize(text.size() - out_left);
  return text;
}

std::string decode(std::string_view saved) {
  for (const auto& [pattern, encoding] : wide_encodings) {
    if (begins_like(saved, pattern)) {
      return to_utf8(saved, encoding);
    }
  }
  return net::is_utf8(saved) ? std::string(saved) : to_utf8(saved, "WINDOWS-1252");
}

}  // namespace

std::string read_file(const std::filesystem::path& path) {
  if (auto saved = transport::read_whole_file(path, max_file_size)) {
    return std::move(*saved);
  }
  std::string why = transport::error_text(errno);
  if (errno == EISDIR) {
    why = "it is a directory";
  } else if (errno == EFBIG) {
    why = fmt::format("it is larger than the limit of {} MiB", max_file_size >> 20);
  }
  throw net::InvalidValue("cannot read the file: " + why);
}

std::string normalize_text(std::string_view saved) {
  std::string text = decode(saved);
  size_t from = 0;
  while (std::string_view(text).substr(from).starts_with(utf8_byte_order_mark)) {
    from += utf8_byte_order_mark.size();
  }
  size_t size = 0;
  for (; from < text.size(); ++from) {
    if (text[from] != '\r' || text[from + 1] != '\n') {
      text[size++] = text[from] == '\r' ? '\n' : text[from];
    }
  }
  text.resize(size);
  if (const size_t zero = text.find('\0'); zero != std::string::npos) {
    throw net::InvalidValue(fmt::format("line {} has a zero byte; this is not a text file",
                                        1 + std::count(text.data(), &text[zero], '\n')));
  }
  return text;
}

net::InvalidValue in_file(const std::filesystem::path& path, const net::InvalidValue& error) {
  return net::InvalidValue{fmt::format("{}: {}", net::printable(path.string()), error.what())};
}

}  // namespace peregrine::config
