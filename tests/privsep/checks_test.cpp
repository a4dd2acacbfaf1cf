// What the parent makes of calls that no routing process of ours would make. None of them is carried out.
#include "peregrine/privsep/checks.hpp"

#include <netinet/in.h>
// Linux's own headers leave out what that one has defined, but not the other way round.
#include <linux/fib_rules.h>
#include <linux/lwtunnel.h>
#include <linux/neighbour.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/rtnetlink.h>
#include <unistd.h>

#include <fstream>

#include <gtest/gtest.h>

#include "peregrine/kernel/requests.hpp"
#include "peregrine/privsep/broker.hpp"

namespace peregrine::privsep {
namespace {

namespace fs = std::filesystem;
using kernel::Verb;
using transport::Operation;

Grants grants_of(const std::string& sections) {
  return Grants(config::parse("router: {asn: 64496, id: 192.0.2.1}\n" + sections, "/etc/peregrine/peregrine.yaml"));
}

template <typename Value>
net::Buffer raw(const Value& value) {
  return net::copy_of({reinterpret_cast<const uint8_t*>(&value), sizeof value});
}

net::Buffer raw_text(const std::string& text) {
  return net::copy_of(net::bytes_of({text.c_str(), text.size() + 1}));
}

net::Buffer joined(std::initializer_list<net::Buffer> parts) {
  net::Buffer all;
  for (const net::Buffer& part : parts) {
    all.insert(all.end(), part.begin(), part.end());
    all.resize(NLMSG_ALIGN(all.size()));
  }
  return all;
}

net::Buffer attribute(uint16_t type, const net::Buffer& value) {
  return joined({raw(nlattr{static_cast<uint16_t>(sizeof(nlattr) + value.size()), type}), value});
}

net::Buffer message(uint16_t type, std::initializer_list<net::Buffer> parts) {
  const net::Buffer payload = joined(parts);
  return joined({raw(nlmsghdr{static_cast<uint32_t>(sizeof(nlmsghdr) + payload.size()), type}), payload});
}

class NetlinkChecks : public testing::Test {
 protected:
  bool passes(const net::Buffer& messages, int protocol = NETLINK_ROUTE) const {
    return judge_netlink(protocol, messages, grants).objection.empty();
  }

  static net::Buffer route(Verb verb, uint32_t table, uint32_t metric, uint8_t protocol) {
    kernel::Requests requests;
    requests.put(verb, net::Prefix::parse("198.51.100.0/24"), {table, metric, protocol}, 1);
    return requests.take();
  }

  static net::Buffer route_with(const net::Buffer& more) {
    return message(RTM_NEWROUTE, {raw(rtmsg{.rtm_family = AF_INET, .rtm_protocol = 186, .rtm_type = RTN_UNICAST}),
                                  attribute(RTA_TABLE, raw(254U)), attribute(RTA_PRIORITY, raw(50U)), more});
  }

  static net::Buffer of_nftables(uint8_t type, const std::string& table, const net::Buffer& more = {}) {
    return message(NFNL_SUBSYS_NFTABLES << 8 | type,
                   {raw(nfgenmsg{NFPROTO_INET}), attribute(NFTA_TABLE_NAME, raw_text(table)), more});
  }

  Grants grants = grants_of("kernel: {install: true, metric: 50}\nmpls: {labels: 1000-1999}");
};

TEST_F(NetlinkChecks, ARouteMustHaveOurTableMetricAndProtocol) {
  for (const Verb verb : {Verb::add, Verb::replace, Verb::remove}) {
    EXPECT_TRUE(passes(route(verb, 254, 50, 186)));
    EXPECT_FALSE(passes(route(verb, 255, 50, 186)));
    EXPECT_FALSE(passes(route(verb, 254, 0, 186)));
    EXPECT_FALSE(passes(route(verb, 254, 50, RTPROT_STATIC)));
    EXPECT_FALSE(passes(route(verb, 254, 50, 0))) << "which would match any";
    EXPECT_FALSE(passes(joined({route(verb, 254, 50, 186), route(verb, 254, 20, 186)})));
  }
  grants = grants_of("kernel: {install: false, metric: 50}");
  EXPECT_FALSE(passes(route(Verb::add, 254, 50, 186)));
}

TEST_F(NetlinkChecks, AMessageMustHaveTheShapeOfOurs) {
  EXPECT_TRUE(passes(route_with({})));
  EXPECT_FALSE(passes(route_with(attribute(RTA_PRIORITY, raw(0U))))) << "the kernel takes the last";
  EXPECT_FALSE(passes(route_with(attribute(RTA_METRICS, {}))));
  EXPECT_FALSE(passes(route_with(attribute(RTA_ENCAP_TYPE, raw(uint16_t{LWTUNNEL_ENCAP_BPF})))));
  const net::Buffer hop = joined({raw(rtnexthop{16}), attribute(RTA_ENCAP_TYPE, raw(uint16_t{LWTUNNEL_ENCAP_BPF}))});
  EXPECT_FALSE(passes(route_with(attribute(RTA_MULTIPATH, hop))));
  net::Buffer cut = route_with({});
  cut.pop_back();
  EXPECT_FALSE(passes(cut));
}

TEST_F(NetlinkChecks, TheHostCanBeReadButNotSetUp) {
  EXPECT_TRUE(passes(message(RTM_GETLINK, {raw(ifinfomsg{})})));
  EXPECT_TRUE(passes(message(RTM_GETTUNNEL, {})));
  for (const uint16_t type : {RTM_NEWLINK, RTM_DELLINK, RTM_SETLINK, RTM_NEWADDR, RTM_DELADDR, RTM_NEWQDISC}) {
    EXPECT_FALSE(passes(message(type, {raw(ifinfomsg{})})));
  }
  EXPECT_FALSE(passes(message(RTM_GETLINK, {}), NETLINK_XFRM));
}

TEST_F(NetlinkChecks, ObjectsAndLabelsMustBeInOurRanges) {
  const auto passes_one = [this](const auto& put) {
    kernel::Requests requests;
    put(requests);
    return passes(requests.take());
  };
  const uint32_t ours = kernel::TableAndMetric{254, 50}.first_object() + 1;
  EXPECT_TRUE(passes_one([&](kernel::Requests& each) { each.put({ours, 186, {}, {ours + 1}}); }));
  EXPECT_FALSE(passes_one([&](kernel::Requests& each) { each.put({ours, 11, {}, {ours + 1}}); }));
  EXPECT_TRUE(passes_one([&](kernel::Requests& each) { each.remove_object(ours); }));
  EXPECT_FALSE(passes_one([&](kernel::Requests& each) { each.remove_object(7); }));
  EXPECT_TRUE(passes_one([&](kernel::Requests& each) { each.put_label(Verb::remove, 1999, {}, 1); }));
  EXPECT_FALSE(passes_one([&](kernel::Requests& each) { each.put_label(Verb::remove, 2000, {}, 1); }));
}

TEST_F(NetlinkChecks, OnlyAVtepWritesNeighborsAndOnlyMarkedOnes) {
  const auto entry = [](uint16_t state, uint8_t flags) {
    return message(RTM_NEWNEIGH, {raw(ndmsg{.ndm_family = AF_INET, .ndm_state = state, .ndm_flags = flags})});
  };
  EXPECT_FALSE(passes(entry(NUD_NOARP, NTF_EXT_LEARNED)));
  grants = grants_of("evpn: {vnis: all}");
  EXPECT_TRUE(passes(entry(NUD_NOARP, NTF_EXT_LEARNED)));
  EXPECT_FALSE(passes(entry(NUD_PERMANENT, 0)));
}

TEST_F(NetlinkChecks, OnlyOurTableOfNftablesAndOurPolicyRules) {
  const auto rule = [](uint32_t priority) {
    return message(RTM_DELRULE, {raw(fib_rule_hdr{AF_INET}), attribute(FRA_PRIORITY, raw(priority)),
                                 attribute(FRA_FWMARK, raw(1U)), attribute(FRA_PROTOCOL, raw(uint8_t{RTPROT_BGP}))});
  };
  const auto expression = [](const std::string& name) {
    return attribute(NFTA_RULE_EXPRESSIONS, attribute(NFTA_LIST_ELEM, attribute(NFTA_EXPR_NAME, raw_text(name))));
  };
  EXPECT_FALSE(passes(of_nftables(NFT_MSG_DELTABLE, "peregrine"), NETLINK_NETFILTER));
  EXPECT_FALSE(passes(rule(998)));

  grants = grants_of("flowspec: {install: true}");
  EXPECT_TRUE(passes(rule(998)));
  EXPECT_FALSE(passes(rule(32766)));
  EXPECT_TRUE(passes(of_nftables(NFT_MSG_DELTABLE, "peregrine"), NETLINK_NETFILTER));
  EXPECT_FALSE(passes(of_nftables(NFT_MSG_DELTABLE, "filter"), NETLINK_NETFILTER));
  EXPECT_FALSE(passes(message(NFNL_SUBSYS_NFTABLES << 8 | NFT_MSG_DELTABLE, {raw(nfgenmsg{})}), NETLINK_NETFILTER));
  EXPECT_FALSE(passes(of_nftables(NFT_MSG_DELTABLE, "peregrine", attribute(NFTA_TABLE_HANDLE, raw(uint64_t{1}))),
                      NETLINK_NETFILTER));
  EXPECT_TRUE(passes(of_nftables(NFT_MSG_NEWRULE, "peregrine", expression("cmp")), NETLINK_NETFILTER));
  EXPECT_FALSE(passes(of_nftables(NFT_MSG_NEWRULE, "peregrine", expression("dup")), NETLINK_NETFILTER));
  EXPECT_FALSE(passes(message(NFNL_SUBSYS_CTNETLINK << 8, {raw(nfgenmsg{})}), NETLINK_NETFILTER));
}

class FileChecks : public testing::Test {
 protected:
  void SetUp() override { fs::create_directories(folder / ".ssh"); }
  void TearDown() override { fs::remove_all(folder); }

  bool passes(const transport::Call& call) const {
    return judge(call, grants, {folder / "peregrine.yaml"}).objection.empty();
  }

  fs::path folder = testing::TempDir() + "checks-" + std::to_string(getpid());
  Grants grants = grants_of("control: {socket: /etc/odd/control.sock}\nkernel: {zebra: /run/frr/zebra.vty}");
};

TEST_F(FileChecks, SecretsAndDevicesAreNotRead) {
  std::ofstream(folder / "sets.json") << "{}";
  std::ofstream(folder / ".ssh/key") << "secret";
  fs::create_symlink(folder / ".ssh/key", folder / "link");
  EXPECT_TRUE(passes({Operation::open_to_read, folder / "sets.json"}));
  EXPECT_TRUE(passes({Operation::open_to_read, "/dev/null"}));
  EXPECT_FALSE(passes({Operation::open_to_read, folder / "link"}));
  EXPECT_FALSE(passes({Operation::open_to_read, "/proc/self/environ"}));
}

TEST_F(FileChecks, OnlyOurOwnFilesAndDumpsAreWritten) {
  std::ofstream(folder / "program") << "#!/bin/sh";
  fs::permissions(folder / "program", fs::perms::owner_all);
  fs::create_symlink("/etc", folder / "link");
  for (const fs::path& path : {fs::path("/etc/odd/control.sock.running"), folder / "table", folder / ".table.partial",
                               fs::path("/etc/.rib.mrt.gz.1.partial")}) {
    EXPECT_TRUE(passes({Operation::create, path})) << path;
  }
  for (const fs::path& path :
       {fs::path("/etc/cron.d/job"), fs::path("/etc/odd/control.sock.d/../../profile"), fs::path("/etc/rib.mrt.sh"),
        fs::path("/etc/logrotate.d/rib.mrt"), folder / "included.yaml", folder / "link/job", folder / ".ssh/keys",
        folder / ".profile", folder / "program", folder / "peregrine.yaml", folder}) {
    EXPECT_FALSE(passes({Operation::create, path})) << path;
    EXPECT_FALSE(passes({Operation::remove, path})) << path;
    EXPECT_FALSE(passes({Operation::rename, folder / "table", path})) << path;
    EXPECT_FALSE(passes({Operation::rename, path, folder / "table"})) << path;
  }
}

TEST_F(FileChecks, SocketsAndPortsAreThoseOfTheConfiguration) {
  EXPECT_TRUE(passes({Operation::connect_unix, "/run/frr/zebra.vty"}));
  EXPECT_FALSE(passes({Operation::connect_unix, "/run/systemd/private"}));
  EXPECT_FALSE(passes({Operation::listen_unix, "/run/frr/zebra.vty"}));
  EXPECT_FALSE(passes({Operation::open_packet_socket}));

  const transport::Descriptor tcp(socket(AF_INET, SOCK_STREAM, 0));
  for (const uint16_t port : std::to_array<uint16_t>({179, 22})) {
    const net::Buffer address = raw(sockaddr_in{AF_INET, htons(port)});
    EXPECT_EQ(passes({.operation = Operation::bind, .socket = tcp.number(), .payload = address}), port == 179);
  }
}

TEST(Broker, TakesAProcessAtItsWordOnlyUntilItIsSealedAndLetsNoSuccessorWrite) {
  static Broker broker({}, [] { return "port 80"; });  // its thread may outlast the test
  const auto client = std::make_shared<Broker::Client>();
  auto [ours, theirs] = transport::Channel::pair();
  broker.serve(client, std::move(theirs));
  const auto error_of = [&channel = ours](const transport::Call& call) {
    call.send(channel);
    return transport::Answer::receive(channel).error;
  };
  EXPECT_EQ(error_of({.operation = Operation::grant, .other = "port 179"}), 0);
  EXPECT_EQ(error_of({Operation::seal}), 0);
  EXPECT_EQ(error_of({.operation = Operation::grant, .other = "port 22"}), EPERM);
  EXPECT_EQ(error_of({.operation = Operation::grant, .other = "port 80\nport 179"}), 0);
  EXPECT_FALSE(broker.grants()->allows_port(22));

  const std::string missing = testing::TempDir() + "missing.mrt";
  EXPECT_EQ(error_of({Operation::remove, missing}), EPERM);
  client->may_write = true;
  EXPECT_EQ(error_of({Operation::remove, missing}), ENOENT);
  EXPECT_EQ(error_of({Operation{200}}), EPERM);
}

}  // namespace
}  // namespace peregrine::privsep
