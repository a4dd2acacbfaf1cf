// The old process's side of an upgrade. It carries on, with nothing lost, unless the parent has made the new process
// the daemon, and that comes last:
//
//   prepare   The successor starts, and reads the configuration, the RPKI data and the host. Routing goes on.
//   pause     Sessions, commands and timers are held. The rest of the snapshot is written, and only KEEPALIVEs, what
//             was queued and BFD go out.
//   last word How far the sockets have been written meanwhile. It is repeated unless it is answered at once.
#pragma once

#include <algorithm>
#include <functional>
#include <memory>

#include "peregrine/control/services.hpp"
#include "peregrine/net/snapshot.hpp"
#include "peregrine/privsep/roles.hpp"
#include "peregrine/transport/background.hpp"

namespace peregrine::daemon {

class Upgrader : public control::Upgrades {
 public:
  // The daemon, as far as it is handed over.
  class Subject {
   public:
    virtual ~Subject() = default;

    // What must end before it can be handed over. Empty if nothing.
    virtual std::string_view why_busy() const = 0;

    // The first returns work for another thread. The second says whether what that writes still holds.
    virtual std::function<void(net::SnapshotWriter&)> plan_preparation() = 0;
    virtual bool is_preparation_valid() const = 0;

    // It then does the work that is left, and calls `tend` often.
    virtual void pause(const std::function<void()>& tend) = 0;
    virtual void hand_over(net::SnapshotWriter& out, net::Time paused_at) = 0;
    virtual void hand_over_last_word(net::SnapshotWriter& out) = 0;
    virtual void keep_alive() = 0;
    virtual bool has_signal_waiting() const = 0;

    // BFD ends the last word, and is silent from then on.
    virtual void hand_over_bfd(net::SnapshotWriter& out) = 0;
    virtual void resume_bfd() = 0;

    // After a failure, and after success.
    virtual void go_on() = 0;
    virtual void leave() = 0;

    // An attempt has ended, and what plan_preparation() has kept is of no more use.
    virtual void forget_preparation() = 0;

    // The daemon before this one has gone.
    virtual void forget_predecessor() = 0;
  };

  Upgrader(transport::Loop& loop, Subject& subject)
      : loop_(loop), subject_(subject), timer_(loop, [this] { advance(); }), background_(loop) {}
  ~Upgrader() override;

  std::shared_ptr<const control::UpgradeResult> request(net::Duration timeout) override;
  std::shared_ptr<const control::UpgradeResult> latest() const override { return result_; }

  // It stops the loop to pause. Then this must be called, which returns only if the daemon is to carry on.
  bool wants_pause() const { return phase_ == Phase::pausing; }
  void hand_over();

  // In a successor: the first before any client is taken over, and the second once it is the daemon.
  control::UpgradeResult& begin_succession();
  void await_parent();

  // For good.
  void shut_down();

 private:
  enum class Phase : uint8_t { idle, starting, preparing, prepared, pausing, succeeding, shut_down };

  void advance();
  void start_successor();
  std::string prepare(const std::function<void(net::SnapshotWriter&)>& write);
  bool pause_and_hand_over();
  bool say_last_word();
  void wait_for_channel(short events);
  bool hear(privsep::Progress wanted, net::Time until);
  void tend();
  net::Time next_tending() const { return std::min({deadline_, tend_at_, resume_bfd_at_}); }
  void drop_successor();
  void finish(const std::string& error);

  transport::Loop& loop_;
  Subject& subject_;
  Phase phase_ = Phase::idle;
  std::shared_ptr<control::UpgradeResult> result_;
  net::Duration timeout_{};
  net::Time give_up_at_;  // unless the pause has begun

  // While `background_` is busy, these are its alone.
  transport::Channel channel_;
  std::optional<net::SnapshotWriter> out_;
  net::Time deadline_;  // for the successor's next answer
  net::Time tend_at_ = net::never;
  net::Time resume_bfd_at_ = net::never;

  transport::Timer timer_;
  transport::Background background_;
};

}  // namespace peregrine::daemon
