namespace Kdbus.Broker.Tests;

/// <summary>Waits that turn a hang into a failure.</summary>
internal static class Patience
{
    public static TimeSpan Limit { get; } = TimeSpan.FromSeconds(30);

    /// <summary>For states that raise no event, such as those in /proc or in shared memory.</summary>
    public static void Until(Func<bool> condition, string what) =>
        Assert.True(SpinWait.SpinUntil(condition, Limit), $"Gave up waiting until {what}");

    public static void WaitUntilWritable(this Descriptor socket) =>
        Until(() => socket.Poll(PollEvents.Writable, 100) != PollEvents.None, "the socket is writable");

    public static Message Next(this BusConnection connection)
    {
        Assert.True(connection.TryReceive(out Message message, Limit), "No message came");
        return message;
    }

    public static async Task<Errno> ErrnoOf(Task operation) =>
        (await Assert.ThrowsAsync<BusException>(() => operation.WaitAsync(Limit))).Errno;
}
