/*
 * AsyncWaiters.cs and ConditionWaits.cs, for waits that are armed. Poller.pml has those that are polled. The model that includes
 * this defines IsMet, ReadReasons and ArmForTasks for its conditions, and RequestDoorbell and ArmCalls. Tasks wait for the
 * conditions 0 and 1, at most one for each.
 */

bool tasksLock;
byte waiting[2], waiterCount;   /* _waits, as a list of conditions, and _count. */
bool isComplete[2];             /* Wait._source, by condition. */

#define TASK_LOCALS byte armed, wanted, position, kept; bool isOver

inline IsOverOnceArmed(condition)
{
    do
    ::  ReadReasons(condition, armed);
        RequestDoorbell(armed);
#ifdef LOOK_BEFORE_ASKING
        IsMet(condition, isOver);
        ArmForTasks(condition);
#else
        ArmForTasks(condition);
        IsMet(condition, isOver);
#endif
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

/* ConditionWaits.EndThoseOver, which arms the others. */
inline EndThoseOver()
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

/* AsyncWaiters.Arm, which is all that Execute and Watch do while nobody polls. */
inline Execute()
{
    Step();
    if
    :: waiterCount > 0 -> EndThoseOver()
    :: else
    fi;
    ArmCalls()
}

/* The call, and the await of its result. */
inline WaitAsync(condition)
{
    IsMet(condition, isOver);
    if
    ::  isOver -> isOver = false
    ::  else ->
        Enter(tasksLock);
        waiting[waiterCount] = condition; waiterCount++;
        Exit(tasksLock);
        Execute();
        isComplete[condition] -> isComplete[condition] = false
    fi
}
