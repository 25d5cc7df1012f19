/* governor's client for C99 and C++11: one header, nothing to link, and no threads of its own.
 *
 *     governor_goal goal = governor_goal_for("detector");
 *     goal.fps = 30;
 *     goal.learn = 1;
 *     governor_hold *hold = governor_open(goal);
 *     while (next_picture()) {
 *         governor_frame frame = governor_begin(hold, 1);
 *         infer_and_wait_for_the_gpu();
 *         governor_end(&frame);
 *     }
 *     governor_close(hold);
 *
 * No frame blocks, and no call fails, raises a signal or changes errno. Without a daemon the program carries on, and
 * the hold is made when one appears. Threads and forked children may share a hold. See docs/reference/client.md.
 * Names that end in an underscore are private.
 */
#ifndef GOVERNOR_H
#define GOVERNOR_H

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#ifndef CLOCK_MONOTONIC /* -std=c99 hides it */
extern int clock_gettime(int, struct timespec *);
#endif

/* Give one of deadline_ms, fps, tokens_per_s and power_w. A zero is left out. */
typedef struct {
    const char *model;
    double deadline_ms, period_ms, fps, tokens_per_s, power_w, percentile;
    int in_flight, learn;
} governor_goal;

typedef enum { GOVERNOR_NOT_HELD, GOVERNOR_HELD, GOVERNOR_INFEASIBLE } governor_state;

typedef struct {
    /* Frames read these without the lock. A new connection takes the old one's number, which so never dangles. */
    int fd_, pid_, state_, warned_;
    long long upkeep_at_us_;
    int lock_; /* the pid that has it, so that a forked child can tell a lock that nobody will release */
    int connected_, must_ask_, unanswered_;
    long long retry_at_us_;
    struct sockaddr_un address_;
    char request_[640], key_[65], line_[16384];
    size_t line_size_;
} governor_hold;

typedef struct {
    governor_hold *hold_;
    long long start_us_;
    double work_;
    int pid_;
} governor_frame;

#define GOVERNOR_GET_(field) __atomic_load_n(&(field), __ATOMIC_ACQUIRE)
#define GOVERNOR_SET_(field, value) __atomic_store_n(&(field), value, __ATOMIC_RELEASE)
enum { GOVERNOR_UPKEEP_US_ = 500000, GOVERNOR_BUSY_UPKEEP_US_ = 5000, GOVERNOR_INVALID_PARAMS_ = -32602 };
enum { GOVERNOR_ABSENT_ = 1, GOVERNOR_REFUSED_ = 2, GOVERNOR_UNKEPT_ = 4, GOVERNOR_RELEASED_ = 8, GOVERNOR_VALUE_ = 16 };

static inline long long governor_now_us_(void) {
    struct timespec now;
    clock_gettime(1 /* CLOCK_MONOTONIC */, &now);
    return now.tv_sec * 1000000LL + now.tv_nsec / 1000;
}

/* Define GOVERNOR_LOG(line) before including this file to send warnings elsewhere than to standard error. */
static inline void governor_warn_once_(governor_hold *hold, int kind, const char *problem, const char *detail) {
    char line[600];
    if (__atomic_fetch_or(&hold->warned_, kind, __ATOMIC_RELAXED) & kind) return;
    snprintf(line, sizeof line, "governor: %.100s%.400s\n", problem, detail);
#ifdef GOVERNOR_LOG
    GOVERNOR_LOG(line);
#else
    {
        struct pollfd errors = {2, POLLOUT, 0}; /* a full pipe would block, and a closed one would raise SIGPIPE */
        if (poll(&errors, 1, 0) == 1 && errors.revents == POLLOUT && write(2, line, strlen(line)) < 0) return;
    }
#endif
}

/* Numbers go as millionths with an exponent, because printf's decimal point depends on the locale. */
static inline void governor_add_number_(char *line, size_t size, const char *name, double value) {
    size_t used = strlen(line);
    long long millionths = value > 0 && value < 1e12 ? (long long)(value * 1e6 + 0.5) : -1; /* which is refused */
    if (!(value >= 0 && value <= 0)) snprintf(line + used, size - used, ",\"%s\":%llde-6", name, millionths);
}

/* Linux sends a line this short whole or not at all, so those of different threads never mix. */
static inline int governor_send_(int fd, const char *line) {
    return send(fd, line, strlen(line), MSG_DONTWAIT | MSG_NOSIGNAL) > 0;
}

/* Copies the JSON string that follows `label`. */
static inline void governor_copy_string_(const char *line, const char *label, char *to, size_t size) {
    const char *from = strstr(line, label);
    size_t used = 0;
    for (from = from ? from + strlen(label) : ""; *from && *from != '"' && used + 1 < size; to[used++] = *from++)
        if (from[0] == '\\' && (from[1] == '"' || from[1] == '\\')) ++from;
    to[used] = 0;
}

static inline void governor_handle_(governor_hold *hold, const char *line) {
    const char *error = strstr(line, "\"error\":{\"code\":");
    int state = GOVERNOR_NOT_HELD;
    if (!strstr(line, "\"method\":") && hold->unanswered_) --hold->unanswered_;
    if (error && strstr(line, "\"id\":\"join\"")) {
        hold->key_[0] = 0;
        hold->must_ask_ = 1;
        hold->retry_at_us_ = 0;
    } else if (error) {
        char message[400];
        governor_copy_string_(line, "\"message\":\"", message, sizeof message);
        governor_warn_once_(hold, GOVERNOR_REFUSED_, "The goal was refused: ", message);
        /* Only invalid parameters cannot heal: a profile may be calibrated. */
        if (!hold->unanswered_ && atoi(error + strlen("\"error\":{\"code\":")) != GOVERNOR_INVALID_PARAMS_)
            hold->must_ask_ = 1;
    } else if (strstr(line, "\"method\":\"released\"")) {
        hold->key_[0] = 0;
        if (strstr(line, "\"orphaned\":true")) hold->must_ask_ = 1;
        else governor_warn_once_(hold, GOVERNOR_RELEASED_, "The hold was released from outside.", "");
    } else if (strstr(line, "\"feasible\":")) {
        state = strstr(line, "\"feasible\":true") ? GOVERNOR_HELD : GOVERNOR_INFEASIBLE;
        if (strstr(line, "\"key\":\"")) governor_copy_string_(line, "\"key\":\"", hold->key_, sizeof hold->key_);
        __atomic_fetch_and(&hold->warned_, ~GOVERNOR_ABSENT_, __ATOMIC_RELAXED);
        if (state == GOVERNOR_INFEASIBLE)
            governor_warn_once_(hold, GOVERNOR_UNKEPT_, "The goal cannot be kept. ", "`governor status` says why.");
    } else {
        return;
    }
    GOVERNOR_SET_(hold->state_, state);
}

static inline void governor_read_(governor_hold *hold) {
    char data[2048];
    int turns;
    for (turns = 0; hold->connected_ && turns < 256; ++turns) {
        ssize_t index, size = recv(hold->fd_, data, sizeof data, MSG_DONTWAIT);
        if (size < 0 && (errno == EAGAIN || errno == EINTR)) return;
        if (size <= 0) {
            hold->connected_ = hold->key_[0] = 0;
            hold->must_ask_ = 1;
            GOVERNOR_SET_(hold->state_, GOVERNOR_NOT_HELD);
        }
        for (index = 0; index < size; ++index) {
            if (data[index] == '\n') {
                hold->line_[hold->line_size_] = 0;
                hold->line_size_ = 0;
                governor_handle_(hold, hold->line_);
            } else if (hold->line_size_ + 1 < sizeof hold->line_) {
                hold->line_[hold->line_size_++] = data[index];
            }
        }
    }
}

static inline void governor_connect_(governor_hold *hold) {
    char join[160];
    int room = 1 << 20, fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    snprintf(join, sizeof join, "{\"jsonrpc\":\"2.0\",\"id\":\"join\",\"method\":\"join\",\"params\":{\"key\":\"%s\"}}\n",
             hold->key_);
    /* The request goes before frames can use the connection. The number avoids a closed standard stream's. */
    if (fd >= 0 && connect(fd, (struct sockaddr *)&hold->address_, sizeof hold->address_) == 0 &&
        governor_send_(fd, hold->key_[0] ? join : hold->request_)) {
        int kept = hold->fd_ < 0 ? fcntl(fd, F_DUPFD, 3) : dup2(fd, hold->fd_);
        if (kept >= 0) {
            fcntl(kept, F_SETFD, FD_CLOEXEC);
            setsockopt(kept, SOL_SOCKET, SO_SNDBUF, &room, sizeof room);
            GOVERNOR_SET_(hold->fd_, kept);
            hold->connected_ = hold->unanswered_ = 1;
            hold->must_ask_ = hold->must_ask_ && hold->key_[0];
            hold->line_size_ = 0;
        }
    } else {
        governor_warn_once_(hold, GOVERNOR_ABSENT_,
                            errno == EACCES ? "Carrying on without the daemon. Join the group governor to open "
                                            : "Carrying on until a daemon runs at ",
                            hold->address_.sun_path);
    }
    if (fd >= 0) close(fd);
}

static inline int governor_try_lock_(governor_hold *hold) {
    int pid = getpid(), owner = GOVERNOR_GET_(hold->lock_);
    if (owner == pid || !__atomic_compare_exchange_n(&hold->lock_, &owner, pid, 0, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))
        return 0;
    if (hold->pid_ != pid) { /* The inherited descriptor is left alone: the child may have closed and reused it. */
        GOVERNOR_SET_(hold->fd_, -1);
        hold->connected_ = 0;
        hold->retry_at_us_ = 0;
        GOVERNOR_SET_(hold->pid_, pid);
    }
    return 1;
}

/* Reads what the daemon said, asks for what is missing, and unlocks. Returns whether an answer is on its way. */
static inline int governor_tend_(governor_hold *hold) {
    long long now_us = governor_now_us_();
    int awaited;
    governor_read_(hold);
    if ((!hold->connected_ || hold->must_ask_) && now_us >= hold->retry_at_us_) {
        hold->retry_at_us_ = now_us + GOVERNOR_UPKEEP_US_;
        if (!hold->connected_) governor_connect_(hold);
        if (hold->connected_ && hold->must_ask_ && governor_send_(hold->fd_, hold->request_)) {
            hold->must_ask_ = 0;
            ++hold->unanswered_;
        }
    }
    awaited = hold->connected_ && hold->unanswered_;
    if (awaited) now_us += GOVERNOR_BUSY_UPKEEP_US_;
    else now_us = !hold->connected_ || hold->must_ask_ ? hold->retry_at_us_ : now_us + GOVERNOR_UPKEEP_US_;
    GOVERNOR_SET_(hold->upkeep_at_us_, now_us);
    GOVERNOR_SET_(hold->lock_, 0);
    return awaited;
}

/* `line` is a notification without its closing braces, in a buffer of 256 bytes. */
static inline void governor_notify_(governor_hold *hold, char *line, double work, long long now_us) {
    int saved_errno = errno, pid = getpid();
    if (!(work >= 1e-6 && work <= 1e9))
        governor_warn_once_(hold, GOVERNOR_VALUE_, "work is not a number from 1e-6 to 1e9, so 1 is used.", "");
    else if (work < 1 || work > 1)
        governor_add_number_(line, 250, "work", work);
    memcpy(line + strlen(line), "}}\n", 4);
    if ((now_us >= GOVERNOR_GET_(hold->upkeep_at_us_) || GOVERNOR_GET_(hold->pid_) != pid) && governor_try_lock_(hold))
        governor_tend_(hold);
    if (GOVERNOR_GET_(hold->pid_) == pid && GOVERNOR_GET_(hold->fd_) >= 0)
        governor_send_(GOVERNOR_GET_(hold->fd_), line);
    errno = saved_errno;
}

static inline void governor_report_(governor_hold *hold, double latency_ms, double work, long long end_us, int done) {
    char line[256], end[40] = "";
    long long latency_ns = (long long)(latency_ms * 1e6 + 0.5);
    if (end_us) snprintf(end, sizeof end, ",\"end_s\":%llde-6", end_us);
    snprintf(line, sizeof line, "{\"jsonrpc\":\"2.0\",\"method\":\"report\",\"params\":{\"latency_ms\":%llde-6%s%s",
             latency_ns > 0 ? latency_ns : 1, end, done ? "" : ",\"abandoned\":true");
    governor_notify_(hold, line, work, end_us ? end_us : governor_now_us_());
}

static inline void governor_finish_(governor_frame *frame, int done) {
    long long now_us = governor_now_us_();
    if (frame && __atomic_exchange_n(&frame->pid_, 0, __ATOMIC_RELAXED) == getpid())
        governor_report_(frame->hold_, (double)(now_us - frame->start_us_) / 1e3, frame->work_, now_us, done);
}

/* As the Python client does: the service's socket, or else that of a user's own simulated daemon. */
static inline void governor_find_socket_(struct sockaddr_un *address) {
    const char *named = getenv("GOVERNOR_SOCKET"), *runtime = getenv("XDG_RUNTIME_DIR"), *home = getenv("HOME");
    const char *folder = "/run", *rest = "/governor/governor.sock";
    int has_service = !access("/run/governor", F_OK) || !access("/var/lib/governor", F_OK) ||
                      !access("/etc/nv_tegra_release", F_OK);
    if (named && *named) folder = named, rest = "";
    else if (!has_service && runtime && *runtime) folder = runtime;
    else if (!has_service && home) folder = home, rest = "/.local/state/governor/governor.sock";
    address->sun_family = AF_UNIX;
    if (snprintf(address->sun_path, sizeof address->sun_path, "%s%s", folder, rest) >= (int)sizeof address->sun_path)
        memcpy(address->sun_path, "/(too long a path)", sizeof "/(too long a path)");
}

static inline governor_goal governor_goal_for(const char *model) {
    governor_goal goal;
    memset(&goal, 0, sizeof goal);
    goal.model = model;
    return goal;
}

/* Replaces the goal. It does not wait for the daemon. */
static inline void governor_set_goal(governor_hold *hold, governor_goal goal) {
    char line[sizeof hold->request_], model[129], *letter;
    int saved_errno = errno;
    if (!hold) return;
    snprintf(model, sizeof model, "%.128s", goal.model ? goal.model : "");
    for (letter = model; *letter; ++letter) /* the daemon then refuses the name, and says why */
        if (*letter < ' ' || *letter > '~' || *letter == '"' || *letter == '\\') *letter = '?';
    snprintf(line, sizeof line,
             "{\"jsonrpc\":\"2.0\",\"id\":1,\"method\":\"set_deadline\",\"params\":{\"model\":\"%s\",\"learn\":%s", model,
             goal.learn ? "true" : "false");
    if (goal.in_flight) snprintf(line + strlen(line), 32, ",\"in_flight\":%d", goal.in_flight);
    governor_add_number_(line, sizeof line, "deadline_ms", goal.deadline_ms);
    governor_add_number_(line, sizeof line, "period_ms", goal.period_ms);
    governor_add_number_(line, sizeof line, "fps", goal.fps);
    governor_add_number_(line, sizeof line, "tokens_per_s", goal.tokens_per_s);
    governor_add_number_(line, sizeof line, "power_w", goal.power_w);
    governor_add_number_(line, sizeof line, "percentile", goal.percentile);
    memcpy(line + strlen(line), "}}\n", 4);
    while (!governor_try_lock_(hold)) poll(NULL, 0, 1); /* another thread's upkeep, which itself never waits */
    memcpy(hold->request_, line, strlen(line) + 1);
    hold->must_ask_ = 1;
    if (hold->connected_) hold->retry_at_us_ = 0;
    governor_tend_(hold);
    errno = saved_errno;
}

/* Asks for the goal without waiting. NULL means no memory, and every call accepts it. */
static inline governor_hold *governor_open(governor_goal goal) {
    int saved_errno = errno;
    governor_hold *hold = (governor_hold *)calloc(1, sizeof *hold);
    if (hold) governor_find_socket_(&hold->address_);
    governor_set_goal(hold, goal);
    errno = saved_errno;
    return hold;
}

/* The daemon's latest answer, after waiting up to timeout_ms for one that is on its way. */
static inline governor_state governor_wait(governor_hold *hold, int timeout_ms) {
    long long until_us = governor_now_us_() + timeout_ms * 1000LL;
    int saved_errno = errno;
    if (!hold) return GOVERNOR_NOT_HELD;
    while ((!governor_try_lock_(hold) || governor_tend_(hold)) && governor_now_us_() < until_us) poll(NULL, 0, 1);
    errno = saved_errno;
    return (governor_state)GOVERNOR_GET_(hold->state_);
}

/* `work` is the frame's size, such as its batch or its tokens; usually 1. */
static inline governor_frame governor_begin(governor_hold *hold, double work) {
    char line[256];
    governor_frame frame = {hold, governor_now_us_(), work, hold ? getpid() : 0};
    snprintf(line, sizeof line, "{\"jsonrpc\":\"2.0\",\"method\":\"begin\",\"params\":{\"at_s\":%llde-6", frame.start_us_);
    if (hold) governor_notify_(hold, line, work, frame.start_us_);
    return frame;
}

/* The result is there, or has been given up. Any thread may say so, and only the first call counts. */
static inline void governor_end(governor_frame *frame) { governor_finish_(frame, 1); }
static inline void governor_abandon(governor_frame *frame) { governor_finish_(frame, 0); }

/* A frame that the program timed itself. */
static inline void governor_report(governor_hold *hold, double latency_ms, double work) {
    int saved_errno = errno;
    if (!hold) return;
    if (latency_ms > 0 && latency_ms <= 864e5) governor_report_(hold, latency_ms, work, 0, 1);
    else governor_warn_once_(hold, GOVERNOR_VALUE_, "A latency that cannot be right is ignored.", "");
    errno = saved_errno;
}

/* Ends the hold, as exiting does; a forked child only leaves it. No other thread may still be using it. */
static inline void governor_close(governor_hold *hold) {
    int saved_errno = errno;
    if (hold && hold->fd_ >= 0 && hold->pid_ == getpid()) {
        governor_read_(hold);
        shutdown(hold->fd_, SHUT_RDWR); /* a child may have a copy */
        close(hold->fd_);
    }
    free(hold);
    errno = saved_errno;
}

#ifdef __cplusplus
#include <exception>

namespace governor {

class Hold {
public:
    explicit Hold(const governor_goal &goal) noexcept : hold_(governor_open(goal)) {}
    Hold(const Hold &) = delete;
    Hold &operator=(const Hold &) = delete;
    ~Hold() { governor_close(hold_); }
    operator governor_hold *() const noexcept { return hold_; }

private:
    governor_hold *hold_;
};

// Times its scope as one frame, which is abandoned if an exception ends it.
class Frame {
public:
    explicit Frame(governor_hold *hold, double work = 1) noexcept : frame_(governor_begin(hold, work)) {}
    Frame(const Frame &) = delete;
    Frame &operator=(const Frame &) = delete;
    ~Frame() { governor_finish_(&frame_, exceptions() <= exceptions_); }

private:
#if __cplusplus >= 201703L
    static int exceptions() noexcept { return std::uncaught_exceptions(); }
#else
    static int exceptions() noexcept { return std::uncaught_exception(); }
#endif
    governor_frame frame_;
    int exceptions_ = exceptions();
};

}  // namespace governor
#endif
#endif
