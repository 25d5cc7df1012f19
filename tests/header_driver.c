/* Makes the header's calls as its input says, and answers each line with the hold's state. */
#include <locale.h>
#include <pthread.h>
#include <sys/wait.h>

#include <governor.h>

static governor_hold *hold;

static void *frames(void *count) {
    int left;
    for (left = *(int *)count; left > 0; --left) {
        governor_frame frame = governor_begin(hold, 1);
        governor_end(&frame);
        governor_abandon(&frame);
    }
    return NULL;
}

int main(void) {
    char line[300], verb[20], model[200];
    while (fgets(line, sizeof line, stdin)) {
        governor_goal goal = governor_goal_for(model);
        pthread_t threads[4];
        int count = 0, index;
        setlocale(LC_ALL, "C");
        sscanf(line, "%19s %d", verb, &count);
        sscanf(line, "%*s %199s %lf %lf %lf %lf %lf %d", model, &goal.deadline_ms, &goal.period_ms, &goal.fps,
               &goal.tokens_per_s, &goal.power_w, &goal.learn);
        setlocale(LC_ALL, "");
        errno = EDOM;
        if (!strcmp(verb, "open")) hold = governor_open(goal);
        if (!strcmp(verb, "goal")) governor_set_goal(hold, goal);
        if (!strcmp(verb, "report")) governor_report(hold, goal.deadline_ms, goal.period_ms);
        if (!strcmp(verb, "frames")) frames(&count);
        if (!strcmp(verb, "close")) governor_close(hold), hold = NULL;
        if (errno != EDOM) return 1;
        if (!strcmp(verb, "threads")) {
            for (index = 0; index < 4; ++index) pthread_create(&threads[index], NULL, frames, &count);
            for (index = 0; index < 4; ++index) pthread_join(threads[index], NULL);
        }
        if (!strcmp(verb, "fork")) {
            if (!fork()) frames(&count), governor_wait(hold, 60000), governor_close(hold), _exit(0);
            wait(NULL);
        }
        printf("%d\n", (int)governor_wait(hold, strcmp(verb, "wait") ? 0 : count));
        fflush(stdout);
    }
    return 0;
}
