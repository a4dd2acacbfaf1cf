// The socket options of TCP-AO, as in <linux/tcp.h> since Linux 6.7. Debian 12's headers are older.
#pragma once

#include <sys/socket.h>

#include <array>
#include <cstddef>
#include <cstdint>

namespace peregrine::transport::linux_ao {

inline constexpr int add_key = 38;
inline constexpr int delete_key = 39;
inline constexpr int info = 40;
inline constexpr int get_keys = 41;

inline constexpr uint8_t exclude_options = 2;  // in `key_flags`

// struct tcp_ao_add
struct alignas(8) Add {
  sockaddr_storage address{};
  std::array<char, 64> algorithm{};
  int32_t interface = 0;
  uint32_t set_current : 1 = 0;
  uint32_t set_rnext : 1 = 0;
  uint32_t reserved : 30 = 0;
  uint16_t padding = 0;
  uint8_t prefix_length = 0;
  uint8_t send_id = 0;
  uint8_t receive_id = 0;
  uint8_t mac_length = 0;
  uint8_t key_flags = 0;
  uint8_t secret_length = 0;
  std::array<char, 80> secret{};
};
static_assert(sizeof(Add) == 288 && offsetof(Add, prefix_length) == 202);

// struct tcp_ao_del
struct alignas(8) Delete {
  sockaddr_storage address{};
  int32_t interface = 0;
  uint32_t set_current : 1 = 0;
  uint32_t set_rnext : 1 = 0;
  uint32_t is_async : 1 = 0;
  uint32_t reserved : 29 = 0;
  uint16_t padding = 0;
  uint8_t prefix_length = 0;
  uint8_t send_id = 0;
  uint8_t receive_id = 0;
  uint8_t current_send_id = 0;
  uint8_t rnext_receive_id = 0;
  uint8_t key_flags = 0;
};
static_assert(sizeof(Delete) == 144 && offsetof(Delete, prefix_length) == 138);

// struct tcp_ao_info_opt
struct alignas(8) Info {
  uint32_t set_current : 1 = 0;
  uint32_t set_rnext : 1 = 0;
  uint32_t other_flags : 30 = 0;
  uint16_t padding = 0;
  uint8_t current_send_id = 0;
  uint8_t rnext_receive_id = 0;
  std::array<uint64_t, 5> counters{};
};
static_assert(sizeof(Info) == 48 && offsetof(Info, current_send_id) == 6);

// struct tcp_ao_getsockopt
struct alignas(8) Key {
  sockaddr_storage address{};
  std::array<char, 64> algorithm{};
  std::array<char, 80> secret{};
  uint32_t count = 0;  // in the first of an array: how many fit, and then how many there are
  uint16_t is_current : 1 = 0;
  uint16_t is_rnext : 1 = 0;
  uint16_t get_all : 1 = 0;
  uint16_t reserved : 13 = 0;
  uint8_t send_id = 0;
  uint8_t receive_id = 0;
  uint8_t prefix_length = 0;
  uint8_t mac_length = 0;
  uint8_t key_flags = 0;
  uint8_t secret_length = 0;
  int32_t interface = 0;
  uint64_t good_segments = 0;
  uint64_t bad_segments = 0;
};
static_assert(sizeof(Key) == 304 && offsetof(Key, send_id) == 278);

}  // namespace peregrine::transport::linux_ao
