using System.Reflection;

namespace Kdbus.Architecture.Tests;

/// <summary>
/// The state of a bus is plain data and descriptors, so that it can be written out and read back. What a closure has captured,
/// or where a task has got to, cannot be.
/// </summary>
public class StateTests
{
    private static readonly Type[] OpaqueTypes =
    [
        typeof(Delegate), typeof(Task), typeof(ValueTask), typeof(ValueTask<>), typeof(TaskCompletionSource),
        typeof(TaskCompletionSource<>), typeof(CancellationToken), typeof(CancellationTokenSource),
        typeof(CancellationTokenRegistration),
    ];

    private static readonly string[] Exceptions =
    [
        // Tells the host program that the broker has stopped.
        "BusBroker._stopped",

        // The host's packet filter, which is code that the host gives to each broker that it starts.
        "BusBrokerOptions.PacketFilter",
        "PacketBusTable.Filter",

        // A row of the driver's static method table.
        "DriverMethod.Run",

        // The way in for other threads. It is empty once they have come to rest and the loop has run one more round.
        "LoopMailbox._actions",
    ];

    [Fact]
    public void InstanceFields_OfCoreAndBroker_HoldNoDelegateTaskOrToken()
    {
        IEnumerable<Type> types = [.. Assembly.Load("Kdbus.Core").GetTypes(), .. Assembly.Load("Kdbus.Broker").GetTypes()];

        List<string> found = FindOpaqueFields(types);

        Assert.Empty(found.Except(Exceptions));
        Assert.Empty(Exceptions.Except(found));
    }

    [Fact]
    public void OpaqueFields_HoweverTheyAreDeclaredOrWrapped_AreFound() => Assert.Equal(
        ["Sample.Callbacks", "Sample.Results", "Sample.Source", "Sample.captured"], FindOpaqueFields([typeof(Sample)]));

    // The compiler's own classes are left out: one of them can outlast a call only in a field that is found here.
    private static List<string> FindOpaqueFields(IEnumerable<Type> types) =>
    [
        .. types.Where(type => !type.Name.StartsWith('<'))
            .SelectMany(type => type.GetFields(
                BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.DeclaredOnly))
            .Where(field => IsOpaque(field.FieldType))
            .Select(field => $"{field.DeclaringType.Name}.{field.Name.TrimStart('<').Split('>')[0]}")
            .Order(StringComparer.Ordinal),
    ];

    private static bool IsOpaque(Type type) =>
        type.HasElementType ? IsOpaque(type.GetElementType())
        : OpaqueTypes.Any(type.IsAssignableTo)
            || (type.IsGenericType
                && (OpaqueTypes.Contains(type.GetGenericTypeDefinition()) || type.GenericTypeArguments.Any(IsOpaque)));

    private sealed class Sample(CancellationToken captured)
    {
        public Queue<(int Number, Action<string> Callback)> Callbacks { get; } = [];

        public Task<int>[] Results { get; } = [];

        public CancellationTokenSource Source { get; set; }

        public Dictionary<string, long> PlainData { get; } = [];

        public bool IsCanceled => captured.IsCancellationRequested;
    }
}
