using Kdbus.Comparison.Running;

namespace Kdbus.Comparison.Contenders;

/// <summary>
/// One way to call another process. Its three methods run in three processes, which meet in a private folder. To add one, derive
/// from this and list it in <see cref="Lineup"/>.
/// </summary>
internal abstract class Contender(string name)
{
    public string Name => name;

    /// <summary>Whether it polls while it waits, and so buys latency with CPU time.</summary>
    public virtual bool Spins => false;

    /// <summary>Whether Kdbus.NET has a part in it.</summary>
    public virtual bool IsOurs => false;

    /// <summary>Starts what stands between client and service, if anything does, and waits until it takes connections.</summary>
    public virtual void StartBus(Workspace workspace)
    {
    }

    /// <summary>Checks and echoes each payload until the process ends. Calls <paramref name="ready"/> once it can.</summary>
    public abstract Task ServeAsync(string folder, Action ready);

    public abstract Task<EchoCall> ConnectAsync(string folder);
}

/// <summary>Writes the next payload, sends it, and checks the reply.</summary>
internal delegate ValueTask EchoCall(int size);
