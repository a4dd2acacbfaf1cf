#include <fmt/format.h>

#include "handlers.hpp"
#include "peregrine/config/printing.hpp"
#include "peregrine/control/values.hpp"
#include "peregrine/net/time_text.hpp"
#include "peregrine/plan/planner.hpp"
#include "peregrine/plan/withdrawal_limit.hpp"

namespace peregrine::control {

namespace {

constexpr std::string_view advice_on_copies =
    "\nif this is a copy of a file with relative paths, --relative-to names the folder that it is meant for";

bool is_of_unread_file(const std::string& error) {
  return error.find("cannot read") != std::string::npos;
}

json::array array_of(const std::vector<std::string>& lines) {
  json::array items(lines.begin(), lines.end());
  return items;
}

Reply await_reload(Services& services, std::shared_ptr<const ReloadResult> outcome, std::string_view done) {
  return {[&services, result = std::move(outcome), done](json::object& line) {
    if (!result->finished) {
      return Reply::Status::waiting;
    }
    if (!result->errors.empty()) {
      describe_refusal(*result, line);
      return Reply::Status::finished;
    }
    line["result"] = done;
    line["warnings"] = array_of(result->warnings);
    if (const net::Time time = services.reloads.rollback_at(); time != net::never) {
      line["result"] = fmt::format("{}; it is rolled back in {} unless you 'confirm'", done,
                                   net::format_age(net::seconds_until(time)));
      line["rollback_in_seconds"] = net::seconds_until(time);
    }
    return Reply::Status::finished;
  }};
}

json::object describe_tally(const plan::Tally& tally) {
  json::array examples;
  for (const net::RouteKey& prefix : tally.examples) {
    examples.emplace_back(prefix.to_string());
  }
  return {{"count", tally.count}, {"examples", std::move(examples)}};
}

void describe_forecast(const plan::Forecast& forecast, json::object& into) {
  json::array neighbors;
  for (const auto& [name, each] : forecast.neighbors) {
    if (each.is_affected()) {
      neighbors.push_back({{"name", name},
                           {"session", each.session},
                           {"why", or_null(each.why)},
                           {"accepted", describe_tally(each.accepted)},
                           {"rejected", describe_tally(each.rejected)},
                           {"advertised", describe_tally(each.advertised)},
                           {"withdrawn", describe_tally(each.withdrawn)},
                           {"altered", describe_tally(each.altered)}});
    }
  }
  into["neighbors"] = std::move(neighbors);
  json::array vrfs;
  for (const auto& [name, each] : forecast.vrfs) {
    if (each.is_affected()) {
      vrfs.push_back({{"name", name},
                      {"imported", describe_tally(each.imported)},
                      {"dropped", describe_tally(each.dropped)},
                      {"exported", describe_tally(each.exported)},
                      {"withheld", describe_tally(each.withheld)},
                      {"altered", describe_tally(each.altered)}});
    }
  }
  into["vrfs"] = std::move(vrfs);
  into["best_paths"] = {{"moved", describe_tally(forecast.moved)},
                        {"gained", describe_tally(forecast.gained)},
                        {"lost", describe_tally(forecast.lost)}};
  into["kernel"] = {{"installed", describe_tally(forecast.kernel.installed)},
                    {"removed", describe_tally(forecast.kernel.removed)},
                    {"moved", describe_tally(forecast.kernel.moved)}};
  into["changes_vnis"] = forecast.changes_vnis;
  into["warnings"] = array_of(forecast.warnings);
}

std::optional<plan::WithdrawalLimit> withdrawal_limit_in(const Request& request) {
  const auto text = request.find("max-withdrawn");
  return text ? std::optional(plan::WithdrawalLimit(*text)) : std::nullopt;
}

// Why a reload with that limit must not go ahead.
std::vector<std::string> objections_to(const plan::Forecast& forecast, const plan::WithdrawalLimit& limit) {
  if (!forecast.failure.empty()) {
    return {std::string(forecast.failure)};
  }
  return forecast.errors.empty() ? limit.excesses(forecast) : forecast.errors;
}

Reloads::Guard guard_with(plan::Planner& planner, const plan::WithdrawalLimit& limit) {
  return [&planner, limit](std::shared_ptr<const config::Config> config, const Reloads::Verdict& verdict) {
    planner.request(std::move(config),
                    [limit, verdict](const plan::Forecast& forecast) { verdict(objections_to(forecast, limit)); });
  };
}

}  // namespace

void describe_refusal(const ReloadResult& result, json::object& into) {
  into["error"] = fmt::format("nothing has changed, because:\n{}", fmt::join(result.errors, "\n"));
  into["errors"] = array_of(result.errors);
}

Reply reload(Services& services, const Request& request) {
  std::optional<net::Duration> within;
  if (const auto text = request.find("confirm-within")) {
    within = net::parse_duration(*text);
    if (*within < std::chrono::seconds(1) || *within > std::chrono::hours(24)) {
      throw net::InvalidValue(*text, "from 1s to 24h");
    }
  }
  const auto limit = withdrawal_limit_in(request);
  Reloads::Guard guard = limit ? guard_with(services.planner, *limit) : nullptr;
  return await_reload(services, services.reloads.request(within, std::move(guard)), "reloaded");
}

Reply confirm(Services& services, const Request& /*request*/) {
  services.reloads.confirm();
  return Reply::of({{"result", "confirmed"}});
}

Reply roll_back(Services& services, const Request& /*request*/) {
  return await_reload(services, services.reloads.roll_back(), "rolled back; the file still holds the change");
}

Reply show_config(Services& services, const Request& /*request*/) {
  return {[printer = config::Printer(services.config)](json::object& line) mutable {
    return printer.next_piece(line) ? Reply::Status::more : Reply::Status::finished;
  }};
}

Reply show_plan(Services& services, const Request& request) {
  const auto limit = withdrawal_limit_in(request);
  const std::filesystem::path file = absolute_path(request.required("file"));
  const auto folder = request.find("relative-to");
  return {[limit, has_folder = folder.has_value(),
           forecast = services.planner.request(file, folder ? absolute_path(*folder) : file.parent_path())](
              json::object& line) {
    if (!forecast->finished) {
      return Reply::Status::waiting;
    }
    if (!forecast->failure.empty()) {
      line["error"] = forecast->failure;
      return Reply::Status::finished;
    }
    if (forecast->errors.empty()) {
      describe_forecast(*forecast, line);
    }
    if (const auto errors = limit ? objections_to(*forecast, *limit) : forecast->errors; !errors.empty()) {
      const bool may_be_copy = !has_folder && std::ranges::any_of(errors, is_of_unread_file);
      line["error"] = fmt::format("a reload would be refused, because:\n{}{}", fmt::join(errors, "\n"),
                                  may_be_copy ? advice_on_copies : "");
      line["errors"] = array_of(errors);
    }
    return Reply::Status::finished;
  }};
}

}  // namespace peregrine::control
