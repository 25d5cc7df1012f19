// Holds a deadline and reports each frame. Build with: g++ -std=c++11 hold.cpp -o hold
#include <governor.h>

#include <chrono>
#include <iostream>
#include <thread>

int main() {
    governor_goal goal = governor_goal_for("resnet152");
    goal.deadline_ms = 320;
    governor::Hold hold(goal);
    // Waiting is optional. Without a daemon, the frames run all the same.
    std::cout << (governor_wait(hold, 5000) == GOVERNOR_HELD ? "held" : "not held") << std::endl;

    for (int picture = 0; picture < 3; ++picture) {
        governor::Frame frame(hold);
        std::this_thread::sleep_for(std::chrono::milliseconds(280));  // enqueue, then cudaStreamSynchronize
    }
}
