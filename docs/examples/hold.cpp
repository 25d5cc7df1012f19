// Holds a deadline and reports each frame. Build with: g++ -std=c++11 hold.cpp -o hold
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <chrono>
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <string>
#include <thread>

static bool send_line(int fd, const std::string& line, int flags) {
    return send(fd, line.data(), line.size(), flags | MSG_NOSIGNAL) == static_cast<ssize_t>(line.size());
}

static std::string read_line(int fd) {
    std::string line;
    for (char c; read(fd, &c, 1) == 1 && c != '\n';) line += c;
    return line;
}

// On Linux, steady_clock is CLOCK_MONOTONIC, which the daemon expects.
static long long now_us() {
    auto now = std::chrono::steady_clock::now().time_since_epoch();
    return std::chrono::duration_cast<std::chrono::microseconds>(now).count();
}

int main() {
    const char* path = std::getenv("GOVERNOR_SOCKET");
    sockaddr_un address{};
    address.sun_family = AF_UNIX;
    std::strncpy(address.sun_path, path ? path : "/run/governor/governor.sock", sizeof address.sun_path - 1);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    timeval timeout{5, 0};
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);

    // The reply comes once the clocks are in effect. Without a daemon, the frames run all the same.
    bool held = connect(fd, reinterpret_cast<sockaddr*>(&address), sizeof address) == 0 &&
                send_line(fd, R"({"jsonrpc":"2.0","id":1,"method":"set_deadline",)"
                              R"("params":{"model":"resnet152","deadline_ms":320}})" "\n", 0);
    std::cout << (held ? read_line(fd) : "not governed") << std::endl;

    for (int frame = 0; frame < 3; ++frame) {
        // With no id there is no reply. An integer with an exponent is safe from the locale's decimal comma.
        long long start_us = now_us();
        send_line(fd, R"({"jsonrpc":"2.0","method":"begin","params":{"at_s":)" + std::to_string(start_us) + "e-6}}\n",
                  MSG_DONTWAIT);
        std::this_thread::sleep_for(std::chrono::milliseconds(280));  // enqueue, then cudaStreamSynchronize
        long long end_us = now_us();
        send_line(fd, R"({"jsonrpc":"2.0","method":"report","params":{"latency_ms":)" +
                          std::to_string(end_us - start_us) + R"(e-3,"end_s":)" + std::to_string(end_us) + "e-6}}\n",
                  MSG_DONTWAIT);
    }
    close(fd);  // ends the hold
}
