namespace Kdbus.Tests.Differential;

/// <summary>
/// One action of a program. A step returns only when its effects on the bus are complete, so what it notes cannot depend on
/// timing. It must be playable in any state, since shrinking removes the steps that prepared for it.
/// <para>
/// The default of each optional parameter is its simplest value: the shrinker tries it, and the printer leaves it out.
/// </para>
/// </summary>
internal abstract record Step
{
    /// <summary>The most that it can add to one queue.</summary>
    public virtual int MaxMessages => 1;

    /// <summary>What it throws is noted as its outcome.</summary>
    public abstract void Play(World world);
}

/// <summary>A seat for a connection. A, B and C start out owning a name each; X owns none, and takes the special roles.</summary>
internal enum Who
{
    A,
    B,
    C,
    X,
}

/// <summary>Whether a step uses the blocking method or its <c>Async</c> twin.</summary>
internal enum Form
{
    Blocking,
    Awaited,
}
