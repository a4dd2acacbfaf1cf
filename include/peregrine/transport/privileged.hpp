// All that the routing process may not do for itself: files, Unix and raw sockets, low ports and writes to the kernel.
// Its parent does them, if it finds them in order. In a process without such a parent they are done directly.
//
// Any thread may call these, and they block. Like the system calls that they stand for, they set errno if they fail.
#pragma once

#include <sys/stat.h>

#include <filesystem>
#include <optional>
#include <set>
#include <string>

#include "peregrine/net/time.hpp"
#include "peregrine/transport/calls.hpp"

namespace peregrine::transport::privileged {

using Path = std::filesystem::path;

// Before any thread starts.
void attach_to_parent(Channel parent);

// Throws std::system_error.
void tell_parent(Notice notice, int descriptor = -1);

// Only for the main thread.
const Channel& parent();
std::optional<Notice> next_notice();

// Asks for what a configuration needs, as privsep::Grants has it. Before seal() the parent takes our word, and
// afterwards it reads the configuration itself. So seal() must come before any byte from the network is read.
bool ask_for(const std::set<std::string>& grants);
void seal();

// A file or a folder.
Descriptor open_to_read(const Path& path);
std::optional<struct stat> status(const Path& path);
std::optional<struct stat> link_status(const Path& path);

// Only if there is nothing at the path, not even a link.
Descriptor create(const Path& path, mode_t mode);
Descriptor open_lock(const Path& path);
bool rename(const Path& from, const Path& to);
bool remove(const Path& path);
bool make_folders(const Path& path);
bool set_group_and_mode(const Path& path, gid_t group, mode_t mode);

// The first does not block, and has the mode 0660. The second blocks, each time for at most `patience` unless that is
// zero.
Descriptor listen_unix(const Path& path);
Descriptor connect_unix(const Path& path, net::Duration patience = {});

bool bind(int socket, net::Bytes address);
bool bind_to_device(int socket, uint32_t device);

bool attach_filter(int socket, net::Bytes program);

// SO_RCVBUF or SO_SNDBUF. Without CAP_NET_ADMIN it is cut down to what the host allows.
void set_buffer(int socket, int option, uint32_t bytes);

// These do not block.
Descriptor open_icmpv6();
Descriptor open_packet_socket(uint16_t ether_type);

// The kernel's answers come to the socket.
bool send_netlink(int socket, net::Bytes messages);
bool follow_nftables(int socket, bool follows);

// A directory server may take seconds to answer.
std::optional<gid_t> find_group(const std::string& name);

// Such as "zebra (process 812)". It may take a while.
std::string find_netlink_owner(uint32_t port);

}  // namespace peregrine::transport::privileged
