#include "monitoring_keys.hpp"

#include "neighbor_features.hpp"
#include "peregrine/wire/communities.hpp"

namespace peregrine::config {

namespace {

using namespace std::chrono_literals;

// A bare port is on loopback.
net::Endpoint parse_http_endpoint(std::string_view text) {
  if (net::trim(text).find_first_not_of("0123456789") == std::string_view::npos) {
    return {Http().listen.front().address, static_cast<uint16_t>(net::parse_number(text, 1, UINT16_MAX))};
  }
  return net::Endpoint::parse(text, Http::default_port);
}

net::Buffer parse_large_community(std::string_view text) {
  net::Writer community;
  wire::large_communities.parse(text, community);
  return net::copy_of(community.view());
}

std::filesystem::path with_fields_only_in_name(const std::filesystem::path& file) {
  if (!file.has_filename() || file.parent_path().native().find('%') != std::string::npos) {
    throw net::InvalidValue(file.string(), "a file, with any fields such as %Y in its name and not in its folder");
  }
  return file;
}

Type<MrtSeries> mrt_series(net::Duration usual_interval, const Keys<MrtSeries>& more) {
  Keys<MrtSeries> keys{
      key("file", &MrtSeries::file, converted(path(), with_fields_only_in_name),
          "the file, such as /var/lib/peregrine/rib.%Y%m%d.%H%M.gz"),
      key("interval", &MrtSeries::interval, duration(1s, 168h), "how often a new file is begun"),
  };
  keys.insert(keys.end(), more.begin(), more.end());
  return converted(mapping_of(keys, {"file"}), [usual_interval](MrtSeries series) {
    series.interval = series.interval > 0s ? series.interval : usual_interval;
    return series;
  });
}

}  // namespace

Type<History> history_section() {
  return mapping_of<History>({key("megabytes", &History::megabytes, number<uint16_t>(0, 4096),
                                  "the size of the ring of recent events; 0 for none")});
}

Type<std::optional<Http>> http_section() {
  const Keys<Http> keys{
      key("listen", &Http::listen, list_of(scalar(parse_http_endpoint)), "the addresses and ports to listen on"),
      key("max-connections", &Http::max_connections, number<uint16_t>(1, 1000), "how many are served at once"),
      key("timeout", &Http::timeout, duration(100ms, 1h),
          "how long a client may take over its request, or read nothing"),
      key("reject-community", &Http::reject_community, scalar(parse_large_community),
          "the large community that marks rejected routes for Alice-LG"),
      key("other-families", &Http::other_families, families(), "what the looking glass shows besides unicast"),
  };
  return switch_or(mapping_of(keys));
}

Type<std::vector<BmpStation>> bmp_section() {
  const Keys<BmpStation> keys{
      key("address", &BmpStation::address, host_address(), "the station's IP address"),
      key("port", &BmpStation::port, tcp_port(), "its TCP port"),
      key("local-address", &BmpStation::local_address, host_address(), "the address to connect from"),
      key("monitor", &BmpStation::monitor,
          list_of(choice<BmpStation::View>({"pre-policy", "post-policy", "adj-rib-out", "loc-rib"})),
          "which routes it is sent"),
      key("statistics-interval", &BmpStation::statistics_interval, duration(0s, 24h),
          "how often it is sent statistics; 0 for never"),
      key("timeout", &BmpStation::timeout, duration(1s, 24h), "how long it may read nothing"),
  };
  return list_of_distinct(mapping_of(keys, {"address", "port"}), &BmpStation::endpoint);
}

Type<Mrt> mrt_section() {
  return mapping_of<Mrt>({
      key("dump", &Mrt::dump,
          mrt_series(1h, {key("received", &MrtSeries::received, boolean(), "every path as it was received")}),
          "table dumps on a schedule"),
      key("log", &Mrt::log, mrt_series(15min, {}), "logs of the messages that neighbors send"),
  });
}

}  // namespace peregrine::config
