using Kdbus.Comparison.Contenders;
using Kdbus.Comparison.Running;
using Tmds.DBus.Protocol;
using DBusMatchRule = Tmds.DBus.Protocol.MatchRule;
using DBusNotification = Tmds.DBus.Protocol.Notification;

namespace Kdbus.Comparison.DBusLoads;

/// <summary>Puts a burst of operations through the bus, waits for the last, and returns their number.</summary>
internal delegate Task<int> Burst();

/// <summary>One kind of traffic from stock Tmds.DBus.Protocol clients, the same for every bus program.</summary>
/// <param name="Name">Its row in the table.</param>
/// <param name="PrepareAsync">Connects the clients to a contender's running bus.</param>
internal sealed record DBusLoad(string Name, Func<Contender, Workspace, Task<Burst>> PrepareAsync)
{
    private const string Interface = "com.example.Load";
    private const string Member = "Tick";
    private const int CallsInFlight = 64;
    private const int CallsPerBurst = 1024;
    private const int SignalsPerBurst = 50;
    private const int RulesPerBystander = 50;

    public static IReadOnlyList<DBusLoad> All { get; } =
    [
        new($"A 64-byte call, with {CallsInFlight} in flight", PrepareCallsAsync),
        new("A signal to 20 listeners", (_, workspace) => PrepareSignalsAsync(workspace, listeners: 20, otherRules: 0)),
        new("A signal to one listener, beside 5,000 rules that do not match",
            (_, workspace) => PrepareSignalsAsync(workspace, listeners: 1, otherRules: 5000)),
        new("Connecting and leaving", (_, workspace) => Task.FromResult<Burst>(() => ConnectAndLeaveAsync(workspace))),
    ];

    /// <summary>Makes a connection that lasts as long as the workspace.</summary>
    public static async Task<DBusConnection> ConnectAsync(Workspace workspace)
    {
        DBusConnection connection = workspace.Keep(new DBusConnection(DBusPrograms.Address(workspace.Folder)));
        await connection.ConnectAsync();
        return connection;
    }

    private static async Task<int> ConnectAndLeaveAsync(Workspace workspace)
    {
        using var connection = new DBusConnection(DBusPrograms.Address(workspace.Folder));
        await connection.ConnectAsync();
        return 1;
    }

    private static async Task<Burst> PrepareCallsAsync(Contender contender, Workspace workspace)
    {
        EchoPeer.Start(EchoRole.Service, contender, workspace);
        DBusConnection client = await ConnectAsync(workspace);
        PayloadPattern requests = new(), replies = new();
        byte[] payload = new byte[PayloadPattern.SmallSize];
        Queue<Task<byte[]>> inFlight = [];
        return async () =>
        {
            for (int i = 0; i < CallsPerBurst; i++)
            {
                if (inFlight.Count == CallsInFlight)
                    replies.CheckNext(await inFlight.Dequeue());
                requests.WriteNext(payload);
                inFlight.Enqueue(DBusContender.EchoAsync(client, payload));
            }
            while (inFlight.TryDequeue(out Task<byte[]>? call))
                replies.CheckNext(await call);
            return CallsPerBurst;
        };
    }

    private static async Task<Burst> PrepareSignalsAsync(Workspace workspace, int listeners, int otherRules)
    {
        await AddRulesThatDoNotMatchAsync(workspace, otherRules);
        int missing = 0;
        var allArrived = new TaskCompletionSource();
        for (int i = 0; i < listeners; i++)
            await AddMatchAsync(await ConnectAsync(workspace), NewRule(), CountArrival);

        DBusConnection sender = await ConnectAsync(workspace);
        return async () =>
        {
            allArrived = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            Volatile.Write(ref missing, listeners * SignalsPerBurst);
            for (int i = 0; i < SignalsPerBurst; i++)
                Emit(sender);
            await allArrived.Task;
            return SignalsPerBurst;
        };

        void CountArrival()
        {
            if (Interlocked.Decrement(ref missing) == 0)
                allArrived.SetResult();
        }
    }

    /// <summary>Adds rules with the signal's interface and member. Half want another path, and half another argument.</summary>
    private static async Task AddRulesThatDoNotMatchAsync(Workspace workspace, int count)
    {
        foreach (int[] numbers in Enumerable.Range(0, count).Chunk(RulesPerBystander))
        {
            DBusConnection bystander = await ConnectAsync(workspace);
            foreach (int number in numbers)
            {
                DBusMatchRule rule = NewRule();
                if (number % 2 == 0)
                    rule.Path = $"/other/p{number}";
                else
                    rule.Arg0 = $"other{number}";
                await AddMatchAsync(bystander, rule, () => { });
            }
        }
    }

    private static DBusMatchRule NewRule() => new() { Type = MessageType.Signal, Interface = Interface, Member = Member };

    private static async Task AddMatchAsync(DBusConnection connection, DBusMatchRule rule, Action onSignal) =>
        await connection.AddMatchAsync(rule, (DBusNotification _) => onSignal(), emitOnCapturedContext: false);

    private static void Emit(DBusConnection sender)
    {
        using MessageWriter writer = sender.GetMessageWriter();
        writer.WriteSignalHeader(path: "/com/example/Load", @interface: Interface, member: Member, signature: "s");
        writer.WriteString("value");
        if (!sender.TrySendMessage(writer.CreateMessage()))
            throw new IOException("The sender lost its bus.");
    }
}
