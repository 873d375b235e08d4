/*
 * Kdbus/Transport/AsyncWaiters.cs. The model that includes this defines IsMet and ReadReasons for its conditions, and
 * RequestDoorbell and StartWatcherIfNeeded. Tasks wait for the conditions 0 and 1, at most one for each.
 */

bool tasksLock;
byte waiting[2], waiterCount;   /* _waiting, as a list of conditions, and _waiterCount. */
bool isComplete[2];             /* Waiter._source, by condition. */

#define TASK_LOCALS byte armed, wanted, position, kept; bool isOver

inline IsOverOnceArmed(condition)
{
    do
    ::  ReadReasons(condition, armed);
        RequestDoorbell(armed);
        IsMet(condition, isOver);
        if
        :: isOver -> break
        :: else
        fi;
#ifndef TASK_KEEPS_OLD_REASONS
        ReadReasons(condition, wanted);
#endif
        if
        :: (wanted & ~armed) != 0 -> wanted = 0
        :: else -> break
        fi
    od;
    armed = 0; wanted = 0
}

/* The call, and the await of its result. */
inline WaitAsync(condition)
{
    IsMet(condition, isOver);
    if
    ::  isOver
    ::  else ->
        Enter(tasksLock);
        IsOverOnceArmed(condition);
        if
        ::  isOver -> Exit(tasksLock)
        ::  else ->
            Step(); waiting[waiterCount] = condition; waiterCount++;
            Exit(tasksLock);
            StartWatcherIfNeeded();
            Step(); isComplete[condition] -> isComplete[condition] = false
        fi
    fi;
    isOver = false
}

inline Execute()
{
    Enter(tasksLock);
    do
    ::  position == waiterCount -> break
    ::  else ->
        IsMet(waiting[position], isOver);
        if
        :: isOver
        :: else -> IsOverOnceArmed(waiting[position])
        fi;
        if
        :: isOver -> Step(); isComplete[waiting[position]] = true; isOver = false
        :: else -> waiting[kept] = waiting[position]; kept++
        fi;
        position++
    od;
    if
    :: kept != waiterCount -> Step(); waiterCount = kept; waiting[kept] = 0
    :: else
    fi;
    position = 0; kept = 0;
    Exit(tasksLock)
}
