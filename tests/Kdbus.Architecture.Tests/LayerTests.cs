namespace Kdbus.Architecture.Tests;

public class LayerTests
{
    [Theory]
    [InlineData("Kdbus")]
    [InlineData("Kdbus.Core")]
    [InlineData("Kdbus.Broker")]
    public void Folders_OfAProject_DependOnEachOtherOneWayOnly(string project)
    {
        var graph = new FolderGraph(project, project);
        Assert.True(graph.Folders.Count > 10, "The namespaces do not follow the folders.");
        List<string> cycle = graph.FindCycle();
        Assert.True(cycle.Count == 0, $"These uses form a cycle of folders:\n{string.Join('\n', cycle)}");
    }

    [Fact]
    public void PublicTypes_OfTheLibrary_CountToTheFoldersOfTheirFiles()
    {
        ICollection<string> folders = new FolderGraph("Kdbus", "Kdbus").Folders;
        Assert.Contains("Kdbus.Payloads", folders);
        Assert.DoesNotContain("Kdbus", folders);
    }

    [Fact]
    public void Cycle_ThroughATypeArgumentAndALambda_IsFound()
    {
        var graph = new FolderGraph("Kdbus.Architecture.Tests", "Kdbus.Architecture.Tests.Cyclic");
        Assert.Collection(
            graph.FindCycle(),
            use => Assert.Matches(@"First\.Holder uses .*Second\.Maker$", use),
            use => Assert.Matches(@"Second\.Maker/.* uses .*First\.Holder$", use));
    }
}
