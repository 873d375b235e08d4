using System.Runtime.InteropServices;
using Kdbus.Comparison.Contenders;

namespace Kdbus.Comparison.Running;

internal enum EchoRole
{
    Service,
    Client,
}

/// <summary>A command to a client: call with a payload of this size until both the duration and the count are reached.</summary>
internal readonly record struct Turn(int Size, TimeSpan Duration, int MinCalls);

/// <summary>
/// This program as a contender's service or client. Both write one byte when they are ready. A client then reads a turn and
/// writes how many calls it made. It sends their times only when asked, so that sending them is not counted as CPU time.
/// </summary>
internal static class EchoPeer
{
    public const string CommandName = "peer";

    /// <summary>Starts a peer, and waits until it is ready.</summary>
    public static PeerProcess Start(EchoRole role, Contender contender, Workspace workspace)
    {
        PeerProcess peer = workspace.StartPeer([CommandName, $"{role}", contender.Name, workspace.Folder]);
        peer.Socket.Read<bool>();
        return peer;
    }

    /// <summary>Does the work of a peer.</summary>
    public static void Run(EchoRole role, Contender contender, string folder)
    {
        // This blocks on tasks: after an await, waiting for the parent would hold up a thread that a library reads on.
        StreamSocket parent = PeerProcess.Parent;
        if (role == EchoRole.Service)
        {
            PeerProcess.OnParentExit(() => Environment.Exit(0));
            contender.ServeAsync(folder, ready: () => parent.WriteValue(true)).GetAwaiter().GetResult();
            return;
        }

        EchoCall call = contender.ConnectAsync(folder).GetAwaiter().GetResult();
        parent.WriteValue(true);
        var recorder = new LatencyRecorder();
        while (parent.TryRead(out Turn turn))
        {
            TakeTurnAsync(call, turn, recorder).GetAwaiter().GetResult();
            parent.WriteValue(recorder.Microseconds.Length);
            parent.Read<bool>();
            parent.Write(MemoryMarshal.AsBytes(recorder.Microseconds));
        }
    }

    private static async Task TakeTurnAsync(EchoCall call, Turn turn, LatencyRecorder recorder)
    {
        for (recorder.Start(turn.Duration, turn.MinCalls); recorder.WantsMore; recorder.Record())
            await call(turn.Size);
    }
}
