#include "process.hpp"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <system_error>

#include <fmt/core.h>

#include "peregrine/transport/descriptor.hpp"

namespace peregrine::provision {
namespace {

constexpr size_t most_process_output = size_t{256} * 1024 * 1024;

struct Pipe {
  Pipe() {
    std::array<int, 2> ends{};
    if (pipe2(ends.data(), O_CLOEXEC) != 0) {
      transport::throw_system_error("cannot make a pipe");
    }
    reader = transport::Descriptor(ends[0]);
    writer = transport::Descriptor(ends[1]);
  }

  transport::Descriptor reader;
  transport::Descriptor writer;
};

pid_t spawn(std::vector<std::string>& words, const Pipe& output, const Pipe& errors) {
  std::vector<char*> arguments(words.size() + 1);
  std::ranges::transform(words, arguments.begin(), [](std::string& word) { return word.data(); });
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, output.writer.number(), STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&actions, errors.writer.number(), STDERR_FILENO);
  pid_t child = 0;
  const int error = posix_spawnp(&child, arguments[0], &actions, nullptr, arguments.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) {
    throw std::system_error(error, std::generic_category(), "cannot run " + words[0]);
  }
  return child;
}

// Until both pipes are closed. Returns why it has stopped before that.
std::string collect_output(const Pipe& output, const Pipe& errors, net::Time deadline, ProcessResult& result) {
  std::array<pollfd, 2> pipes{{{output.reader.number(), POLLIN}, {errors.reader.number(), POLLIN}}};
  const std::array texts{&result.output, &result.errors};
  std::array<char, size_t{64} * 1024> block{};
  while (pipes[0].fd >= 0 || pipes[1].fd >= 0) {
    const auto left = std::chrono::ceil<net::Duration>(deadline - net::Clock::now()).count();
    if (left <= 0) {
      return "timed out";
    }
    if (result.output.size() + result.errors.size() > most_process_output) {
      return fmt::format("wrote more than {} MiB", most_process_output >> 20);
    }
    if (poll(pipes.data(), pipes.size(), static_cast<int>(left)) <= 0) {
      continue;
    }
    for (size_t index = 0; index < pipes.size(); ++index) {
      if (pipes[index].revents == 0) {
        continue;
      }
      if (const ssize_t count = read(pipes[index].fd, block.data(), block.size()); count > 0) {
        texts[index]->append(block.data(), count);
      } else {
        pipes[index].fd = -1;
      }
    }
  }
  return {};
}

}  // namespace

ProcessResult run_process(std::vector<std::string> words, net::Time deadline) {
  Pipe output;
  Pipe errors;
  const pid_t child = spawn(words, output, errors);
  output.writer = {};
  errors.writer = {};
  ProcessResult result;
  result.failure = collect_output(output, errors, deadline, result);
  if (!result.failure.empty()) {
    kill(child, SIGKILL);
  }
  int status = 0;
  if (waitpid(child, &status, 0) < 0) {
    transport::throw_system_error("cannot wait for " + words[0]);
  }
  if (result.failure.empty() && status != 0) {
    result.failure = WIFEXITED(status) ? fmt::format("exited with status {}", WEXITSTATUS(status))
                                       : fmt::format("was ended by signal {}", WTERMSIG(status));
  }
  return result;
}

}  // namespace peregrine::provision
