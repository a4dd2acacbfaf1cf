#include "tcp_ao_keys.hpp"

#include <unistd.h>

#include <cerrno>
#include <charconv>
#include <cstdlib>

#include "neighbor_checks.hpp"
#include "session_values.hpp"
#include "source.hpp"

namespace peregrine::config {
namespace {

enum class SecretFormat : uint8_t { text, hex };

struct AoKeyDraft {
  std::optional<uint8_t> id;
  std::optional<uint8_t> send_id;
  std::optional<uint8_t> receive_id;
  net::AoAlgorithm algorithm = net::AoAlgorithm::hmac_sha_1_96;
  bool includes_options = true;
  SecretFormat format = SecretFormat::text;
  std::string secret;
};

// The fallback is for `peregrine check` in a shell, which lacks the service's environment.
std::filesystem::path credentials_folder() {
  const char* folder = secure_getenv("CREDENTIALS_DIRECTORY");
  return folder != nullptr ? folder : "/run/credentials/peregrine.service";
}

std::string read_credential(Context& context, const Node& node) {
  const std::string_view name = net::trim(text_of(node));
  if (name.empty() || name.find('/') != std::string_view::npos) {
    throw net::InvalidValue("expected the name of a credential; a path goes in secret-file");
  }
  try {
    return secret_in_file(context, node, credentials_folder() / name, "secret");
  } catch (const net::InvalidValue& error) {
    // systemd 252 hides them from the other commands of a confined service.
    const bool is_denied = access(credentials_folder().c_str(), X_OK) != 0 && errno == EACCES;
    throw net::InvalidValue(fmt::format("{}; {}", error.what(),
                                        is_denied
                                            ? "only root and the daemon can read credentials, so check the file as "
                                              "root, and let ExecReload= run only peregrine reload"
                                            : "systemd provides what LoadCredential= names when the service starts"));
  }
}

std::string read_secret_file(Context& context, const Node& node) {
  return secret_in_file(context, node, path().read(context, node), "secret");
}

const Keys<AoKeyDraft>& ao_key_keys() {
  static const Keys<AoKeyDraft> keys{
      key("id", &AoKeyDraft::id, number<uint8_t>(0, UINT8_MAX), "the key's ID in both directions"),
      key("send-id", &AoKeyDraft::send_id, number<uint8_t>(0, UINT8_MAX), "its ID in what we send"),
      key("receive-id", &AoKeyDraft::receive_id, number<uint8_t>(0, UINT8_MAX), "its ID in what the neighbor sends"),
      key("algorithm", &AoKeyDraft::algorithm, choice<net::AoAlgorithm>(net::ao_algorithm_names), "how it signs"),
      key("include-options", &AoKeyDraft::includes_options, boolean(), "sign the other TCP options too"),
      key("secret", &AoKeyDraft::secret, inline_secret(), "the master key"),
      key("secret-file", &AoKeyDraft::secret, Type<std::string>{read_secret_file}, "a file with that secret"),
      key("secret-credential", &AoKeyDraft::secret, Type<std::string>{read_credential},
          "a credential of systemd with that secret"),
      key("secret-format", &AoKeyDraft::format, choice<SecretFormat>({"text", "hex"}), "how the secret is written"),
  };
  return keys;
}

// No message from here on may quote the user's text.
std::string bytes_of_hex_secret(std::string_view digits) {
  std::string bytes;
  for (; !digits.empty(); digits.remove_prefix(2)) {
    const std::string pair(digits.substr(0, 2));
    uint8_t byte = 0;
    if (pair.size() < 2 || std::from_chars(pair.data(), pair.data() + 2, byte, 16).ptr != pair.data() + 2) {
      throw net::InvalidValue("a secret in hex must be pairs of hexadecimal digits, and nothing else");
    }
    bytes += static_cast<char>(byte);
  }
  return bytes;
}

net::AoKey completed_ao_key(const AoKeyDraft& draft) {
  const std::optional<uint8_t> send_id = draft.send_id ? draft.send_id : draft.id;
  const std::optional<uint8_t> receive_id = draft.receive_id ? draft.receive_id : draft.id;
  if (!send_id || !receive_id || (draft.id && (draft.send_id || draft.receive_id))) {
    throw net::InvalidValue("a TCP-AO key needs either id, or both send-id and receive-id");
  }
  const bool is_hex = draft.format == SecretFormat::hex && draft.secret != hidden_secret;
  std::string secret = is_hex ? bytes_of_hex_secret(draft.secret) : draft.secret;
  if (secret.empty() || secret.size() > net::AoKey::longest_secret) {
    throw net::InvalidValue(fmt::format("a TCP-AO secret must have from 1 to {} bytes", net::AoKey::longest_secret));
  }
  return {*send_id, *receive_id, draft.algorithm, draft.includes_options, std::move(secret)};
}

void read_ao_key(Context& context, const Node& node, net::AoKeys& keys) {
  if (node.kind != Node::Kind::mapping) {
    throw net::InvalidValue("expected a TCP-AO key, as in {id: 1, secret-file: FILE}");
  }
  // A slip can make a secret, or a part of one, look like a key.
  for (const Node::Entry& entry : node.entries) {
    if (std::ranges::count(ao_key_keys(), entry.key->text, &Key<AoKeyDraft>::name) == 0) {
      context.problems.hide_quotes_from(entry.key->location);
    }
  }
  const size_t errors_before = context.problems.error_count();
  AoKeyDraft draft;
  Given given;
  read_keys(context, node, ao_key_keys(), draft, given);
  if (context.problems.error_count() > errors_before) {
    return;
  }
  constexpr std::array sources{"secret", "secret-file", "secret-credential"};
  if (std::ranges::count_if(sources, [&](std::string_view source) { return given.has(source); }) != 1) {
    throw net::InvalidValue("a TCP-AO key needs exactly one of secret, secret-file and secret-credential");
  }
  net::AoKey completed = completed_ao_key(draft);
  if (std::ranges::any_of(keys, [&](const net::AoKey& other) { return other.shares_id_with(completed); })) {
    throw net::InvalidValue("an earlier TCP-AO key has the same send or receive ID; give each key its own");
  }
  keys.push_back(std::move(completed));
}

net::AoKeys read_ao_keys(Context& context, const Node& node) {
  if (net::lower_case(node.text) == "none") {
    return {};
  }
  const std::vector<const Node*> items = items_of(node);
  // A generator that has found no keys must not leave the session unsigned.
  if (items.empty()) {
    throw net::InvalidValue("give at least one key, or 'none' for a session without TCP-AO");
  }
  net::AoKeys keys;
  for (const Node* item : items) {
    context.attempt(*item, "tcp-ao", [&] { read_ao_key(context, *item, keys); });
  }
  return keys;
}

bool have_clashing_ids(const net::AoKeys& first, const net::AoKeys& second) {
  return std::ranges::any_of(first, [&](const net::AoKey& key) {
    return std::ranges::any_of(second,
                               [&](const net::AoKey& other) { return key != other && key.shares_id_with(other); });
  });
}

// Empty if a listener can have the keys of both. Unlike with TCP MD5, it uses those of every prefix that matches.
std::string_view ao_conflict(const Neighbor& outer, const Neighbor& inner) {
  if (outer.ao_keys.empty()) {
    return !outer.password.empty() && !inner.ao_keys.empty()
               ? "has a TCP MD5 key; Linux cannot mix that with TCP-AO, so give both the same kind"
               : "";
  }
  if (inner.ao_keys.empty()) {
    return "has TCP-AO keys; give it TCP-AO keys too";
  }
  if (outer.remote() == inner.remote()) {
    return std::ranges::is_permutation(outer.ao_keys, inner.ao_keys) ? "" : "has other TCP-AO keys; give both the same";
  }
  return have_clashing_ids(outer.ao_keys, inner.ao_keys)
             ? "has another TCP-AO key with the same ID; give it the same key, or other IDs"
             : "";
}

}  // namespace

Type<net::AoKeys> tcp_ao_keys() {
  return {read_ao_keys, schema::either(schema::list(schema_of(ao_key_keys())), {{"const", "none"}})};
}

void check_overlapping_ao_keys(Context& context, const std::vector<Neighbor>& neighbors,
                               const std::map<std::string, Location>& places) {
  for (const Neighbor& outer : neighbors) {
    const net::Prefix remote = outer.remote();
    if ((outer.ao_keys.empty() && outer.password.empty()) ||
        (remote.is_one_host() && outer.interface.empty() && !outer.range)) {
      continue;
    }
    for (const Neighbor& inner : neighbors) {
      const std::string_view conflict =
          inner.vrf == outer.vrf && remote.contains(inner.remote()) ? ao_conflict(outer, inner) : "";
      if (!conflict.empty() && places.contains(title_of(inner))) {
        context.problems.error(places.at(title_of(inner)),
                               fmt::format("neighbor {} connects from within {}, for which {} {}", title_of(inner),
                                           remote.to_string(), title_of(outer), conflict));
      }
    }
  }
}

}  // namespace peregrine::config
