namespace Kdbus.Tmds.Tests;

public class SandboxedTests() : TypedTest(KdbusDaemon)
{
    [Fact]
    [Trait("Promise", "endpoint/tmds")]
    public async Task TypedClient_OnACustomEndpoint_ReachesOnlyWhatItsPolicyGrants()
    {
        const string Hidden = "com.example.Hidden";
        await ConnectAsync(Name);
        var hidden = await ConnectAsync(Hidden);
        using var endpoint = CustomEndpoint.Create("sandbox", Folder["bus"]);
        endpoint.SetPolicy(new NamePolicy(Name, PolicyGrant.World(AccessLevel.Talk)));
        var sandboxed = await ConnectAsync(address: $"unix:path={endpoint.EndpointPath}");
        Assert.NotNull(sandboxed.Native);

        await Assert.ThrowsAsync<DBusErrorReplyException>(() => sandboxed.CallAsync(Hidden, "Note", "by name"));
        await Assert.ThrowsAsync<DBusErrorReplyException>(() => sandboxed.CallAsync(hidden.Id, "Note", "by ID"));
        Assert.Equal("open", await sandboxed.CallAsync(Name, "Echo", "open"));
        Assert.Empty(hidden.Seen);
    }
}
