// A stand-in for the CUDA driver, written from its documentation. A stream is the time at which its work will be done.
#include <algorithm>
#include <atomic>
#include <chrono>
#include <thread>

namespace {
double now_s() { return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count(); }
void sleep_until(double at_s) { std::this_thread::sleep_for(std::chrono::duration<double>(at_s - now_s())); }

constexpr int INVALID_CONTEXT = 201, CAPTURE_UNSUPPORTED = 900, BLOCKING_SYNC = 1, RELAXED = 2;
struct Event { double at_s; unsigned flags; };
double done_s[8];
std::atomic<long> capturing{-1}, faults{0}, events{0}, failure{0};
thread_local void* context;
thread_local int mode;
thread_local bool is_programs;
}

extern "C" {
// What the stand-in runtimes use.
double launch(long stream, double ms) {
    context = &done_s, is_programs = true;
    return stream == capturing ? 0 : done_s[stream] = std::max(done_s[stream], now_s()) + ms / 1000;
}
void synchronize(long stream) { sleep_until(done_s[stream]); }
void capture(long stream) { capturing = stream; }
void fail_with(long status) { failure = status; }
// Waits on the program's thread, waits that would spin, and anything that spoils a capture.
long count_faults() { return faults; }
long count_events() { return events; }

int cuCtxGetCurrent(void** found) { return *found = context, 0; }
int cuCtxSetCurrent(void* wanted) { return context = wanted, 0; }
int cuThreadExchangeStreamCaptureMode(int* wanted) { return std::swap(mode, *wanted), 0; }
int cuStreamIsCapturing(long stream, int* status) { return *status = stream == capturing, context ? 0 : INVALID_CONTEXT; }
int cuEventCreate(Event** event, unsigned flags) {
    if (failure || !context) return failure ? int(failure) : INVALID_CONTEXT;
    return *event = new Event{0, flags}, ++events, 0;
}
int cuEventRecord(Event* event, long stream) {
    faults += stream == capturing;
    return event->at_s = std::max(done_s[stream], now_s()), 0;
}
int cuEventSynchronize(Event* event) {
    faults += is_programs || !(event->flags & BLOCKING_SYNC);
    if (capturing >= 0 && mode != RELAXED) return ++faults, CAPTURE_UNSUPPORTED;
    return sleep_until(event->at_s), 0;
}
int cuEventElapsedTime(float* ms, Event* start, Event* end) { return *ms = 1000 * (end->at_s - start->at_s), 0; }
int cuEventDestroy_v2(Event* event) { return delete event, --events, 0; }
}
